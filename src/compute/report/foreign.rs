//! What people write who know Scheme, Clojure or Common Lisp, and what to write here.

use crate::error::{Error, ErrorDetail, ErrorKind};
use crate::value::Value;

/// Names from elsewhere, and the builtin that does the same.
const RENAMED: &[(&str, &str)] = &[
    ("defn defn- defunc", "defun"),
    ("fn λ", "lambda"),
    ("defparameter var", "defvar"),
    ("defconstant", "defconst"),
    ("define-syntax define-macro", "defmacro"),
    ("do progn", "begin"),
    ("prog1", "begin1"),
    ("setf reset! set-car! set-cdr!", "set!"),
    ("flet labels letfn letrec*", "letrec"),
    ("destructuring-bind let-values multiple-value-bind", "let"),
    (
        "display displayln newline println prn princ write write-line write-string",
        "print",
    ),
    ("printf sprintf", "format"),
    (
        "number->string symbol->string to-string write-to-string pr-str",
        "->string",
    ),
    (
        "string->number parse-integer parse-int parse-long parse-double",
        "parse-number",
    ),
    ("string->symbol intern symbol", "sym"),
    ("string-split", "split"),
    ("string-join", "join"),
    ("string-trim", "trim"),
    ("string-upcase upper-case", "upcase"),
    ("string-downcase lower-case", "downcase"),
    ("string-contains string-contains? includes?", "contains?"),
    ("string-prefix?", "starts-with?"),
    ("string-suffix?", "ends-with?"),
    ("string-replace", "replace"),
    ("concatenate", "concat"),
    ("subs subseq", "substring"),
    ("subvec", "subvector"),
    ("string-index position search", "index-of"),
    ("equal eql equalp eqv? string=? string= char=? char=", "="),
    ("eq identical?", "=="),
    ("/= <>", "!="),
    ("string<? string< char<? char<", "<"),
    ("string>? string> char>? char>", ">"),
    ("nil? null endp", "null?"),
    ("consp", "pair?"),
    ("listp", "list?"),
    ("numberp", "number?"),
    ("stringp", "string?"),
    ("symbolp", "symbol?"),
    ("zerop", "zero?"),
    ("evenp", "even?"),
    ("oddp", "odd?"),
    ("procedure? functionp fn?", "callable?"),
    ("char-alphabetic? alpha-char-p", "letter?"),
    ("char-numeric? digit-char-p", "digit?"),
    ("char-whitespace?", "space?"),
    ("char-code", "char->integer"),
    ("code-char", "integer->char"),
    ("second", "cadr"),
    ("third", "caddr"),
    ("head", "first"),
    ("tail next", "rest"),
    ("list-ref vector-ref string-ref aref elt", "nth"),
    ("list-tail nthcdr", "drop"),
    ("len size vector-length hash-count", "length"),
    ("vec", "list->vector"),
    ("vector->list", "seq->list"),
    ("vector-set!", "vset!"),
    ("make-array", "make-vector"),
    ("iota", "range"),
    ("mapcar mapv vector-map", "map"),
    ("mapc run!", "for-each"),
    ("mapcat mapcan append-map", "flat-map"),
    ("remove-if-not filterv", "filter"),
    ("find-if findf", "find"),
    ("count-if", "count"),
    ("foldr fold-right", "fold-reverse"),
    ("remove-duplicates delete-duplicates", "distinct"),
    ("gethash hash-ref hash-table-ref", "map-get"),
    ("hash-set hash-set! hash-table-set!", "map-set"),
    ("dissoc remhash hash-remove", "map-remove"),
    ("hash-has-key?", "map-has?"),
    ("keys hash-keys", "map-keys"),
    ("vals values hash-values", "map-values"),
    ("merge", "map-merge"),
    ("reduce-kv maphash", "map-fold"),
    ("assoc-in", "set-in"),
    ("update", "update-in"),
    ("quotient quot truncate", "div"),
    ("remainder rem", "mod"),
    ("pow", "expt"),
    ("ceil", "ceiling"),
    ("exact->inexact double", "float"),
    ("rand rand-int", "random"),
    ("logand bitwise-and", "bit-and"),
    ("logior bitwise-ior", "bit-or"),
    ("logxor bitwise-xor", "bit-xor"),
    ("ash arithmetic-shift bit-shift-left", "bit-shift"),
    ("throw ex-info", "raise"),
    ("handler-case guard with-handlers", "try"),
    ("require load use", "import"),
];

/// Names for which a word is not enough.
const ADVICE: &[(&str, &str)] = &[
    ("match for ->", "(import :syntax) binds it"),
    (
        "dolist doseq",
        "write (for ((item items)) ...), after (import :syntax)",
    ),
    (
        "dotimes",
        "write (for ((i (range n))) ...), after (import :syntax)",
    ),
    ("case", "use match, after (import :syntax)"),
    (
        "->> ~>",
        "(import :syntax) binds ->, which passes the first argument",
    ),
    (
        "loop recur",
        "a named let makes a loop, as in (let loop ((i 0)) (loop (+ i 1)))",
    ),
    (
        "reduce foldl fold-left",
        "use (fold function initial sequence), whose function takes the item first",
    ),
    ("nil false", "write (), which is the empty list and false"),
    ("true t", "write T"),
    ("inc 1+ add1", "write (+ n 1)"),
    ("dec 1- sub1", "write (- n 1)"),
    ("incf swap!", "write (set! n (+ n 1))"),
    (
        "str",
        "write (format \"{}{}\" a b), or ->string for one value",
    ),
    ("remove remove-if", "use filter, with the opposite test"),
    ("syntax", "write (import :syntax)"),
    ("funcall", "a function is called directly, as in (f x)"),
    ("conj push", "cons adds to a list, and vpush to a vector"),
    ("every? every andmap", "write (all (map function sequence))"),
    (
        "some ormap",
        "use find, or write (any (map function sequence))",
    ),
    (
        "hash-map hash make-hash make-hash-table",
        "a map is written {key value ...}",
    ),
    (
        "defstruct defrecord define-record-type struct",
        "a record is a map, written {:x 1 :y 2} and read with (:x point)",
    ),
    ("catch", "it belongs at the end of a try"),
];

fn entry(table: &[(&str, &'static str)], name: &str) -> Option<&'static str> {
    let row = table
        .iter()
        .find(|(names, _)| names.split(' ').any(|own| own == name));
    row.map(|(_, ours)| *ours)
}

/// What to write in place of a name. A builtin is suggested only if the host has left it bound.
pub(super) fn advice(name: &str, is_bound: impl Fn(&str) -> bool) -> Option<String> {
    match entry(RENAMED, name) {
        Some(ours) => is_bound(ours).then(|| format!("did you mean {ours}?")),
        None => entry(ADVICE, name).map(String::from),
    }
}

/// The complaint for a builtin whose arguments failed because it was taken for a special form.
pub(super) fn misuse(operator: &Value, count: usize, kind: ErrorKind) -> Option<&'static str> {
    let is_definition = operator.builtin()?.name() == "def" && count == 2;
    (is_definition && kind == ErrorKind::Unbound)
        .then_some("def takes an environment first; did you mean defvar?")
}

fn has_unknown_mark(usage: &str) -> bool {
    usage
        .split(' ')
        .any(|word| word.starts_with('&') && !["&optional", "&rest"].contains(&word))
}

/// Adds a hint if the function that refused its arguments means something else elsewhere.
pub(super) fn with_advice(error: Error) -> Error {
    let name = error
        .usage()
        .and_then(|usage| usage.split([' ', '(']).nth(1));
    let advice = match (name, error.kind()) {
        (Some("get"), _) => "map-get reads a map",
        (Some("assoc"), _) => "the list of pairs comes first, and maps have map-get and map-set",
        (Some("contains?"), ErrorKind::Type) => "map-has? searches a map, and member a list",
        (Some("count"), ErrorKind::Arity) => "length gives the number of items",
        (Some("concat"), ErrorKind::Type) => "->string makes a string, and append joins lists",
        _ if error.message().contains("expected a vector, got (") => {
            "square brackets make a list, and (vector ...) a vector"
        }
        (Some(_), ErrorKind::Arity) if error.usage().is_some_and(has_unknown_mark) => {
            "only &optional and &rest are special among parameters"
        }
        _ => return error,
    };
    let error = error.reworded(|message| format!("{message}; {advice}"));
    error.with_detail(ErrorDetail::Explained)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_ours_are_builtins() {
        for (names, ours) in RENAMED.iter().chain(ADVICE) {
            let is_advice = ours.contains(' ');
            assert!(is_advice || Value::builtin_named(ours).is_some(), "{ours}");
            for name in names.split(' ').filter(|_| !names.starts_with("match")) {
                assert!(Value::builtin_named(name).is_none(), "{name}");
            }
        }
    }
}
