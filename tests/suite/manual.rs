//! The transcripts in the README and the manual. Their Rust examples run as documentation tests.

use crate::support::{everlisp, files_in, read, replies_to, root};

/// The contents of all code blocks of one kind.
fn blocks(kind: &str) -> Vec<String> {
    let pages = files_in("docs", "md")
        .into_iter()
        .chain([root().join("README.md")])
        .map(read);
    let in_page = |page: String| {
        page.split(&format!("```{kind}\n"))
            .skip(1)
            .map(|rest| rest.split("```").next().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    let blocks: Vec<_> = pages.flat_map(in_page).collect();
    assert!(blocks.len() > 5, "the {kind} blocks were not found");
    blocks
}

#[test]
fn repl_transcripts_are_real() {
    for block in blocks("repl") {
        let is_prompt = |(version, _): &(&str, &str)| version.parse::<usize>().is_ok();
        let inputs: Vec<_> = block
            .lines()
            .filter_map(|line| line.split_once("> ").filter(is_prompt))
            .map(|(_, input)| input)
            .collect();
        let replies = replies_to(&[], &inputs);
        let mut transcript = String::new();
        let mut version = 0;
        for (input, reply) in inputs.iter().zip(&replies) {
            let value = reply["value"].as_str().unwrap_or_else(|| panic!("{reply}"));
            // A terminal shows nothing for the undefined value.
            transcript += &format!("{version}> {input}\n{value}\n").replace("#<undefined>\n", "");
            version = reply["version"].as_u64().unwrap();
        }
        assert_eq!(transcript, block);
    }
}

#[test]
fn console_transcripts_are_real() {
    for block in blocks("console") {
        let (call, rest) = block
            .strip_prefix("$ everlisp ")
            .unwrap()
            .split_once('\n')
            .unwrap();
        let words = |(index, part)| {
            if index % 2 == 1 {
                vec![part]
            } else {
                str::split_whitespace(part).collect()
            }
        };
        let arguments: Vec<_> = call.split('"').enumerate().flat_map(words).collect();
        let (input, shown): (Vec<_>, Vec<_>) = rest
            .split_inclusive('\n')
            .partition(|line| line.starts_with("< "));
        let done = everlisp(
            &arguments,
            &input.iter().map(|line| &line[2..]).collect::<String>(),
        );
        assert_eq!(done.output + &done.errors, shown.concat(), "{call}");
    }
}

#[test]
fn every_page_with_rust_examples_is_a_documentation_test() {
    for page in files_in("docs", "md")
        .iter()
        .filter(|page| read(page).contains("```rust"))
    {
        assert!(
            read("src/lib.rs").contains(&format!("docs/{}", page.file_name().unwrap().display())),
            "{}",
            page.display()
        );
    }
}
