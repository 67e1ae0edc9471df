//! The language cases in `tests/cases`, each in several modes.
//!
//! `=== name` starts a case in a fresh environment. `> input` goes on over lines that start with a
//! space, and is followed by its printed value, `_` for any value, `! KIND` for an error, or `!`
//! for any error.

use everlisp::{Dialect, Environment};

use crate::checks::{Verdict, pausing_changes_nothing, seeking_finds_the_past};
use crate::support::{files_in, read, replies_to};

struct Case {
    name: String,
    dialect: Dialect,
    steps: Vec<(String, String)>,
}

fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for text in files_in("tests/cases", "cases").iter().map(read) {
        let dialect = text
            .lines()
            .next()
            .and_then(|line| line.strip_prefix(";; dialect: "))
            .map_or(Dialect::Everlisp, |name| name.parse().unwrap());
        for line in text
            .lines()
            .filter(|line| !line.is_empty() && !line.starts_with(";;"))
        {
            if let Some(name) = line.strip_prefix("=== ") {
                cases.push(Case {
                    name: name.into(),
                    dialect,
                    steps: Vec::new(),
                });
                continue;
            }
            let steps = &mut cases.last_mut().unwrap().steps;
            match line.strip_prefix("> ") {
                Some(input) => steps.push((input.into(), String::new())),
                None if line.starts_with(' ') => {
                    steps.last_mut().unwrap().0 += &format!("\n{line}");
                }
                None => steps.last_mut().unwrap().1 = line.into(),
            }
        }
    }
    assert!(cases.len() > 200, "the cases were not found");
    cases
}

fn run_at_the_repl(options: &[&str]) {
    let mut failures = Vec::new();
    for case in cases() {
        let options = [&["--dialect", case.dialect.name()], options].concat();
        let replies = replies_to(&options, case.steps.iter().map(|(input, _)| input));
        assert_eq!(replies.len(), case.steps.len(), "{}", case.name);
        for ((input, wanted), reply) in case.steps.iter().zip(replies) {
            let agrees = match (reply["value"].as_str(), reply["error"]["kind"].as_str()) {
                (Some(value), _) => wanted == "_" || wanted == value,
                (_, kind) => wanted == "!" || wanted.strip_prefix("! ") == kind,
            };
            failures.extend((!agrees).then(|| {
                format!(
                    "{}\n  > {input}\n  wanted {wanted}\n  got {reply}",
                    case.name
                )
            }));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn with_rework() {
    run_at_the_repl(&[]);
}

#[test]
fn without_rework() {
    run_at_the_repl(&["--no-rework"]);
}

/// Checks each input of each case in the state that the inputs before it leave.
fn for_each_input(check: impl Fn(&Environment, &str) -> Verdict) {
    for case in cases() {
        let mut env = case.dialect.environment();
        for (input, _) in case
            .steps
            .iter()
            .filter(|(input, _)| !input.starts_with(','))
        {
            check(&env, input)
                .unwrap_or_else(|reason| panic!("{}\n  > {input}\n{reason}", case.name));
            let _ = env.eval(input);
        }
    }
}

#[test]
fn paused_and_cloned_at_every_step() {
    for_each_input(pausing_changes_nothing);
}

#[test]
fn without_fusions() {
    for_each_input(crate::checks::fusions_change_nothing);
}

#[test]
fn without_caches() {
    for_each_input(crate::checks::caches_change_nothing);
}

#[test]
fn saved_and_resumed_at_every_step() {
    for_each_input(crate::checks::saving_a_run_changes_nothing);
}

#[test]
fn sought_back_to_every_step() {
    for_each_input(seeking_finds_the_past);
}

#[test]
fn saved_and_loaded_before_every_input() {
    for_each_input(crate::checks::loading_changes_nothing);
}
