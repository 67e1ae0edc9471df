(defun f (x)
  (cond ((= x 1) 2) 3))
