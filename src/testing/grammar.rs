//! The types and the templates that generated programs are made of. The first of each list is the
//! simplest.

/// There are few names, so that shadowing is common. `last` shadows a builtin.
pub(super) const LOCAL_NAMES: [&str; 5] = ["a", "b", "c", "g0", "last"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Type {
    Integer,
    List,
    /// A function from one integer to an integer.
    Function,
    /// A vector of three integers.
    Vector,
    Map,
    /// An integer that must not be assigned: a constant, or the counter of a loop.
    Fixed,
    /// A macro that takes two forms that give integers.
    Macro,
    /// A dynamic function of one integer, which uses its caller's `d`.
    Dynamic,
    /// A map with integers under `:x` and `:y`, and a vector under `:row`.
    Record,
    /// A vector of two vectors.
    Grid,
    Text,
}

pub(super) const VARIABLE_TYPES: [Type; 11] = [
    Type::Integer,
    Type::Integer,
    Type::Integer,
    Type::Integer,
    Type::List,
    Type::Function,
    Type::Vector,
    Type::Map,
    Type::Record,
    Type::Grid,
    Type::Text,
];

/// In a template, the initial of a type after a `$` stands for an expression of that type, `$B` for
/// a test and `$S` for a statement.
pub(super) const INTEGERS: &[&str] = &[
    "(+ $I $I)",
    "(- $I $I)",
    "(mod (* $I $I) 1009)",
    "(+ $I $I $I)",
    "(div $I 2)",
    "(mod $I 4)",
    "(- 3 $I)",
    "(max $I $I)",
    "(length $L)",
    "($F $I)",
    "($F $I)",
    "(apply + $L)",
    "(fold + $I $L)",
    "(car (cons $I $L))",
    "(nth $V (mod (abs $I) 3))",
    "(map-get $M $I 0)",
    "(or $I $I)",
    "(and $I $I)",
    "(cond ($B $I) ($B $S $I) (else $I))",
    "(begin1 $I $S)",
    "(div (* $I 9223372036854775807) 4611686018427387904)",
    "(try $S $I (catch e (if (= (map-get e :kind) :user) 1 $I)))",
    "(try (div $I $I) (catch e $I))",
    "(try (car $L) (catch e -1))",
    "(try (+ unbound $I) (catch e $I))",
    "(try (transaction $S $S (if $B (error \"undo\") $I)) (catch e $I))",
    "(try $S (error \"stop\" $I) (catch e $I))",
    "(round (* 1.5 $I))",
    "(caddr (list $I $I $I))",
    "(apply $F [$I])",
    "(let ((d $I)) (let () (when $B (define d $I)) (set! d (+ d 1)) d))",
    "(let ((d $I) (n 0)) (let () (while (< n 2) (define d (+ d 1)) (set! n (+ n 1))) d))",
    "(let () (define (p) (+ (q) r)) (define (q) $I) $S (define r $I) (p))",
    "((let () (define (p n) (if (< n 1) r (q n))) (define r $I) (define (q n) (p (- n 1))) q) 2)",
    "(let () (define (p) (q)) (define r p) (define (q) $I) (r))",
    "((let () (if $B (begin (define (s) (t)) $S (define (t) $I) s) +)))",
    "(let () (try (define (s n) (if n (t 0) $I)) $S (define (t n) (s n)) (s 1) (catch e 0)))",
    "((let () (if $B (begin (define r $I) (lambda () r)) +)))",
    "(cond [$B $I] [else $S $I])",
    "((lambda [p &optional q &rest r] (+ p (or q 5) (length r))) $I)",
    "(apply (lambda (p &optional q &rest r) (+ p (or q 5) (length r))) (cons $I $L))",
    "(fold + 0 (map (lambda (p &optional q) (if q 100 (begin (set! q 1) p))) $L))",
    "(mod (+ $I (* $I $I)) 1009)",
    "(let ((p (* 0.5 $I)) (q (/ $I 4))) (floor (min 99 (abs (- p (* p q))))))",
    "(map-get $R :x)",
    "(:y $R)",
    "(:z $R $I)",
    "(nth (:row $R) 2)",
    "(nth (nth $G 1) (mod (abs $I) 3))",
    "(get-in $R [:row $I] 0)",
    "(let ((k 1)) (try (nth (nth $G (- k 1)) (+ k 2)) (catch e (nth $V (+ k 1)))))",
    "(string-length $T)",
    "(nth (bytes-append (bytes (mod (abs $I) 256)) (string->bytes $T)) 0)",
    "(map-get {(bytes 1) $I} (subbytes (list->bytes [(if $B 0 255) 1]) 1) 0)",
    "(fold + 0 (map $F (range (mod (abs $I) 4))))",
    "(or (find $F $V) (count $F $L))",
    "(apply + $I $V)",
    "(let ((p $I) ([q &optional r &rest s] (cons $I $L))) $S (+ p q (or r 0) (length s)))",
    "(let* ((d $R) ({:row [p _ &rest q] :y r} d)) (set! p (+ p $I)) (+ p r (car q)))",
    "(try ((lambda (p [q r]) (+ p q r $I)) $I $L) (catch {:kind k} (if (= k :type) 0 $I)))",
    "(let again ((n 2) ([p q _] $V)) (if (< n 1) (- p q) (again (- n 1) [q $I p])))",
    "(try (try (raise {:code $I}) (catch e $S (rethrow e))) (catch e (get-in e '(:data :code) 0)))",
    "(modulo (bit-xor (bit-shift $I 70) (bit-not $I)) 1009)",
    "(first (rest (vpop (vappend $V $V))))",
    "(map-fold (lambda (key value sum) (+ key value sum $I)) $I $M)",
    "(or (index-of $L $I) (index-of $T #\\ß) (length $T))",
    "(let ((same $I)) (assert-equal same same) same)",
];
pub(super) const LISTS: &[&str] = &[
    "(list $I $I)",
    "(cons $I $L)",
    "[$I]",
    "(map $F $L)",
    "(filter $F $L)",
    "(reverse $L)",
    "(take (append $L $L) 6)",
    "`(1 ,$I ,@(take $L 3) 2)",
    "(cdr (cons $I $L))",
    "(sort-by $F $L)",
    "(seq->list $V)",
    "(map-values $M)",
    "(range (mod (abs $I) 4))",
    "(sort $L (lambda (p q) (< (+ p $I) q)))",
    "(map (lambda (p q r) (- p q r $I)) $L $V (range 2))",
    "(take (flat-map (lambda (p) (vector p $I)) (distinct $L)) 6)",
    "(map length (map-values (group-by $F $L)))",
];
pub(super) const VECTORS: &[&str] = &[
    "(vector $I $I $I)",
    "(vset $V 1 $I)",
    "(:row $R)",
    "(nth $G 0)",
    "(list->vector (map $F (range 3)))",
    "(remove-in (vpush $V $I) '(0))",
    "(map $F $V)",
    "(sort (reverse $V) >)",
    "(subvector (vappend $V (filter $F $V) $V) 1 4)",
];
pub(super) const RECORDS: &[&str] = &[
    "{:y $I :x $I :row $V}",
    "(map-set $R :x $I)",
    "(map-set (map-set $R :y $I) :z $I)",
    "(map-set $R :row (vset $V 0 $I))",
    "(map-set $R $I $I)",
    "(set-in $R '(:row 1) $I)",
    "(update-in $R '(:x) $F)",
    "(remove-in $R '(:z))",
];
pub(super) const GRIDS: &[&str] = &[
    "(vector $V $V)",
    "(make-vector 2 $V)",
    "(vset $G 1 $V)",
    "(update-in $G '(0 2) + $I)",
];
pub(super) const TEXTS: &[&str] = &[
    "(->string $I)",
    "(format \"{:>4}{:.1}\" $L $I)",
    "(concat $T \"é\")",
    "(let ((whole (concat $T $T))) (substring whole 0 (min 600 (string-length whole))))",
    "(join (map ->string (range 150)) \"ß\")",
];
pub(super) const MAPS: &[&str] = &[
    "{$I $I}",
    "(map-set $M $I $I)",
    "(map-remove $M $I)",
    "(map-merge $M $M)",
];
pub(super) const TESTS: &[&str] = &[
    "T",
    "(< $I $I)",
    "(= $I $I)",
    "(>= $I 2)",
    "(<= $I $I)",
    "(> $I 0)",
    "(= $I 0)",
    "(null? $L)",
    "(pair? $L)",
    "(not $B)",
    "(and $B $B)",
    "(or $B $B)",
    "$I",
    "()",
    "(= $L $L)",
    "(= $R $R)",
    "(= $T $T)",
    "(< $T $T)",
    "(digit? (nth (concat $T \"x\") 0))",
    "(map-has? $R :z)",
];
pub(super) const STATEMENTS: &[&str] = &[
    "$I",
    "(print $I)",
    "(when $B $S)",
    "(unless $B $S $S)",
    "(for-each $F $L)",
    "(speculate $S $S)",
    "(transaction $S)",
];
/// Statements that change the data in the variable `@`, which has the type beside each. Some fail
/// for some operands, and must then leave the variable whole.
pub(super) const UPDATES: &[(Type, &str)] = &[
    (Type::Map, "(set! @ (map-set @ $I $I))"),
    (Type::Map, "(set! (map-get @ $I) $I)"),
    (Type::Vector, "(try (vset! @ (mod $I 4) $I) (catch e 0))"),
    (
        Type::Vector,
        "(let ((k $I)) (try (vset! @ k 5) (catch e 0)))",
    ),
    (Type::Vector, "(set! (nth @ 1) (+ (nth @ 1) $I))"),
    (Type::List, "(try (set! (nth @ $I) $I) (catch e 0))"),
    (
        Type::Record,
        "(set! @ (map-set @ :x (+ (map-get @ :x) $I)))",
    ),
    (
        Type::Record,
        "(set! @ (map-set @ :row (vset (map-get @ :row) 2 7)))",
    ),
    (Type::Record, "(set! (:y @) $I)"),
    (
        Type::Record,
        "(try (set! (nth (:row @) $I) $I) (catch e 0))",
    ),
    (Type::Record, "(set! (get-in @ '(:more :deep)) $I)"),
    (
        Type::Record,
        "(try (set! @ (update-in @ [:row $I] $F)) (catch e 0))",
    ),
    (
        Type::Grid,
        "(try (set! (nth (nth @ $I) $I) $I) (catch e 0))",
    ),
    (
        Type::Grid,
        "(let ((k 1) (n $I)) (vset! @ k (vset (nth @ k) 0 n)))",
    ),
    (Type::Grid, "(vset! @ 0 (vset (nth @ 1) 2 $I))"),
    (Type::Grid, "(set! (nth @ 0) (nth @ 1))"),
    (Type::Text, "(set! @ (concat @ (->string $I)))"),
];
/// Integers that need `(import :syntax)`.
pub(super) const SYNTAX: &[&str] = &[
    "(match $I (0 $I) (p :when $B (+ p $I)) (_ $I))",
    "(let ((d $L)) (match d (() $I) ([1 p &rest _] $S p) ([p] (+ p $I)) (q (length q))))",
    "(match $R ({:z p} p) ({:x 1 :row [p _ q]} :when (< p $I) q) ({:y p} (set! p $I) p))",
    "(try (match ['sum $I $I] (['sum 0 p] p) ([:sum _ _] 1)) (catch e $I))",
    "(let ((n 0)) (for ((p (range (mod $I 3))) (q $L)) $S (set! n (+ n p q))) n)",
    "(let ((n 0)) (for (([p q] $M) (r (range 3 -1 -2))) (set! r (+ r $I)) (set! n (+ n q r))) n)",
    "(let ((n ())) (for ((p $V)) (set! n (cons (lambda (q) (+ p q)) n))) ((last n) $I))",
    "(-> $R (map-set :x $I) :x (- $I) abs)",
];
/// Integers in the function of a coroutine.
pub(super) const YIELDS: &[&str] = &[
    "(yield $I)",
    "(yield $I)",
    "(fold + 0 (map yield (list $I $I)))",
    "(first (sort $V (lambda (p q) (< (yield p) q))))",
];
/// Integers that come from the coroutine `co`.
pub(super) const DRIVERS: &[&str] = &[
    "(let ((sum 0)) (while (= (coroutine-status co) :waiting) \
     (set! sum (mod (+ sum (resume co sum)) 1009))) sum)",
    "(+ (resume co $I) (speculate (resume co $I)) (resume co $I))",
    "(try (resume co $I) (transaction (resume co $I) (error \"undo\")) (catch e (resume co 1)))",
];
/// Functions that keep the coroutine `co` waiting between their calls.
pub(super) const RESUMERS: &[&str] =
    &["(lambda (n) (if (= (coroutine-status co) :waiting) (resume co n) n))"];
pub(super) const MACROS: &[&str] = &[
    "`(+ ,x ,y)",
    "`(if (< ,x 1) ,y ,x)",
    "`(begin ,y ,x)",
    "(list '- y x)",
    "`(apply + [,x ,y])",
    "`(map-get {:sum (+ ,x ,y)} :sum)",
    "`(let ((hidden ,x)) (+ ,y hidden))",
];

pub(super) fn literals(kind: Type) -> &'static [&'static str] {
    match kind {
        Type::List => &["()", "'(1 2 3)"],
        Type::Function => &["-", "abs"],
        Type::Vector => &["(vector 1 2 3)"],
        Type::Map => &["{}", "{1 2}"],
        Type::Record => &["{:x 1 :y 2 :row (vector 1 2 3)}"],
        Type::Grid => &["(vector (vector 1 2 3) (vector 4 5 6))"],
        Type::Text => &["\"\"", "\"größe\""],
        _ => &["0", "1", "2", "3", "-1", "7", "-5", "100"],
    }
}
