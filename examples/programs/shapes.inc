; A module: only area is exported, and it keeps the private names that it was prebound to.
(env-push)
(defq +scale 10)
(defun square (n) (* n n))
(defun area (side) (* +scale (square side)))
(export-symbols '(area))
(env-pop)
