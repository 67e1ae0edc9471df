//! The modules of the library depend on each other in one direction only.

use crate::support::{files_in, read};

#[test]
fn each_module_uses_only_those_before_it() {
    let lib = read("src/lib.rs");
    let modules: Vec<_> = lib
        .lines()
        .filter_map(|line| {
            line.trim_start_matches("pub ")
                .strip_prefix("mod ")?
                .strip_suffix(';')
        })
        .collect();
    assert!(modules.len() > 10);
    for (index, module) in modules.iter().enumerate() {
        for file in files_in(format!("src/{module}"), "rs") {
            let code: String = read(&file)
                .lines()
                .filter(|line| !line.trim_start().starts_with("//"))
                .collect();
            // A closure holds code and code holds values, so these two name each other.
            let mut later = modules[index + 1..]
                .iter()
                .filter(|later| (*module, **later) != ("value", "bytecode"));
            let later = later.find(|later| code.contains(&format!("crate::{later}")));
            assert_eq!(later, None, "{}", file.display());
        }
    }
}
