//! The example programs. What each prints is in `tests/files/programs`.

use crate::support::{assert_golden, everlisp};

#[test]
fn they_print_what_they_should() {
    for name in ["ledger", "matrices", "paths", "tokens", "words"] {
        let done = everlisp(&["run", &format!("examples/programs/{name}.sxn")], "");
        assert_eq!((done.status, &*done.errors), (0, ""), "{name}");
        assert_golden(format!("tests/files/programs/{name}.txt"), &done.output);
    }
}
