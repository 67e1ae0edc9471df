(import "./shapes.inc")
(list (area 3) (get 'square) (get '+scale))
