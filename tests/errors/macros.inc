(defmacro first-of (form)
  `(car ,form))

(defmacro broken ()
  (nth (list) 3))
