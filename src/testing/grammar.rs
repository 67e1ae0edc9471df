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
}

pub(super) const VARIABLE_TYPES: [Type; 8] = [
    Type::Integer,
    Type::Integer,
    Type::Integer,
    Type::Integer,
    Type::List,
    Type::Function,
    Type::Vector,
    Type::Map,
];

/// In a template, `I`, `L`, `F`, `V` and `M` after a `$` stand for an expression of that type, `$B`
/// for a test and `$S` for a statement.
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
    "(try (transaction $S $S (if $B (error \"undo\") $I)) (catch e $I))",
    "(try $S (error \"stop\" $I) (catch e $I))",
    "(round (* 1.5 $I))",
    "(caddr (list $I $I $I))",
    "(apply $F [$I])",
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
];
pub(super) const VECTORS: &[&str] = &["(vector $I $I $I)", "(vset $V 1 $I)"];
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
pub(super) const MACROS: &[&str] = &[
    "`(+ ,x ,y)",
    "`(if (< ,x 1) ,y ,x)",
    "`(begin ,y ,x)",
    "(list '- y x)",
    "`(let ((hidden ,x)) (+ ,y hidden))",
];

pub(super) fn literals(kind: Type) -> &'static [&'static str] {
    match kind {
        Type::List => &["()", "'(1 2 3)"],
        Type::Function => &["-", "abs"],
        Type::Vector => &["(vector 1 2 3)"],
        Type::Map => &["{}", "{1 2}"],
        _ => &["0", "1", "2", "3", "-1", "7", "-5", "100"],
    }
}
