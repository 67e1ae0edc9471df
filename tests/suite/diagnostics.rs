//! What errors look like. Each program in `tests/errors` has its report beside it.

use crate::support::{assert_golden, command, files_in, finish, root};

#[test]
fn reports_match_their_golden_files() {
    let programs = files_in("tests/errors", "sxn");
    assert!(programs.len() > 10);
    for program in programs {
        let name = program.file_name().unwrap().to_str().unwrap();
        let done = finish(
            command(
                &root().join("tests/errors"),
                &["run", "--max-depth", "1000", name],
            ),
            "",
        );
        assert_eq!(done.status, 1, "{name}");
        assert_golden(program.with_extension("txt"), &done.errors);
    }
}
