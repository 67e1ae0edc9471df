//! Timelines on disk.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;

use everlisp::{Environment, Timeline};

use crate::support::{answers, command, diff, directory_with, finish, printed, request, root};

fn format_1() -> Vec<u8> {
    std::fs::read(root().join("tests/files/format-1.timeline")).unwrap()
}

/// Runs inputs at the REPL on the file `saved` in a directory.
fn session(directory: &Path, options: &[&str], inputs: &str) -> crate::support::Finished {
    finish(
        command(
            directory,
            &[&["repl", "--timeline", "saved"], options].concat(),
        ),
        inputs,
    )
}

/// The file was written by the first release from `format-1.inputs`. It must never be written
/// again.
#[test]
fn a_file_of_format_1_opens_whole() {
    let mut timeline = Timeline::from_bytes(&format_1(), Environment::new()).unwrap();
    assert_eq!(
        (
            timeline.versions().count(),
            timeline.current().number(),
            timeline.tags().collect()
        ),
        (14, 12, vec![("ticked", 4)])
    );
    let mut env = timeline.environment().snapshot();
    for (source, wanted) in [
        (
            "data",
            "(1 -2.5 22539340290692258087863249 #\\é \"text\" :key symbol (a . b) \
             (vector 1 2) {:a {1 2}} #<undefined> #<package:INIT>)",
        ),
        (
            "(list (== data alias) own (frozen-symbol-value 'own) name (gensym) (random 1000))",
            "(T 1 T #:g1 #:g2 431)",
        ),
        (
            "(list (twice (tick)) (let ((secret 1)) (peek)) (private) \
             (execute-expression job frame))",
            "(5 1 20 49)",
        ),
        (
            "(list (forms 1 2) (try (set! limit 0) (catch e 'constant)))",
            "((3 5 (2) 1 :type) constant)",
        ),
        (
            "(list (map-get table 1) (length table) (nth row 3) (length row))",
            "(one 39 three 40)",
        ),
    ] {
        assert_eq!(printed(&mut env, source), wanted);
    }
    assert_eq!(
        timeline
            .blame("n")
            .iter()
            .map(|(_, change)| change.to_string())
            .collect::<Vec<_>>(),
        ["~ n = 0 -> 1 (captured)", "~ n = 1 -> 3 (captured)"]
    );
    assert!(
        env.eval("(peek)")
            .unwrap_err()
            .to_string()
            .contains("(defdyn peek () secret)"),
        "the source is kept"
    );
    timeline.go_to(13).unwrap();
    assert_eq!(
        timeline.eval("(list branch (tick))").unwrap().to_string(),
        "(1 2)"
    );
}

/// The file was written from `format-2.inputs`. Once released, it must never be written again.
#[test]
fn a_file_of_format_2_opens_whole() {
    let bytes = std::fs::read(root().join("tests/files/format-2.timeline")).unwrap();
    let mut timeline = Timeline::from_bytes(&bytes, Environment::new()).unwrap();

    assert_eq!(
        diff(&timeline, 4, 5),
        [
            "~ hero[:at][:x] = 1 -> 3",
            "~ row[4321] = 4321 -> changed\n+ row[5000] = last",
            "~ table[1] = (1) -> one\n- table[2] = (2)"
        ]
    );
    assert!(
        diff(&timeline, 5, 6)[0].ends_with("+ (defun walk (by) (set! (get-in hero '(:at :y)) by))")
    );
    let source = "(walk 9) (list hero (nth alias 4321) (substring text 686 698))";
    assert_eq!(
        timeline.eval(source).unwrap().to_string(),
        r#"({:at {:x 3 :y 9} :name "Ada"} 4321 "199 and more")"#
    );
    assert_eq!(
        timeline
            .at(7)
            .unwrap()
            .eval("(string-length text)")
            .unwrap(),
        1396
    );
}

#[test]
fn a_file_of_format_1_can_be_added_to() {
    let directory = directory_with(&[("saved", &format_1())]);
    session(
        directory.path(),
        &[],
        "(set! (nth row 4) 'four)\n(defun half (n) (div n 2))",
    );
    let reopened = session(
        directory.path(),
        &[],
        "(list (nth row 3) (nth row 4) (half (tick)))",
    );
    assert!(reopened.output.contains("(three four 2)"), "{reopened:?}");
    let bytes = std::fs::read(directory.path().join("saved")).unwrap();
    let timeline = Timeline::from_bytes(&bytes, Environment::new()).unwrap();
    assert_eq!(timeline.versions().count(), 17);
}

#[test]
fn a_small_change_to_large_data_takes_little_room() {
    let directory = directory_with(&[]);
    let path = directory.path().join("saved");
    let mut timeline = Timeline::open(&path, Environment::new()).unwrap();
    let data = "(defvar data {:map (list->map (zip (range 50000) (range 50000)))
                              :vector (make-vector 50000 {:n 0})
                              :text (join (map ->string (range 50000)) \"é\")})";
    timeline.eval(data).unwrap();
    for change in [
        "(set! (map-get (:map data) 777) 'x)",
        "(set! data (remove-in data '(:map 5)))",
        "(set! (:n (nth (:vector data) 777)) 1)",
        "(set! data (update-in data '(:vector) vpush 1))",
        "(set! (:text data) (concat (:text data) \"more\"))",
    ] {
        let before = path.metadata().unwrap().len();
        timeline.eval(change).unwrap();
        let added = path.metadata().unwrap().len() - before;
        assert!(added < 400, "{change} took {added} bytes");
    }
    let saved = Timeline::from_bytes(&std::fs::read(&path).unwrap(), Environment::new()).unwrap();
    assert_eq!(
        saved.environment().get("data"),
        timeline.environment().get("data")
    );
}

#[test]
fn a_file_cut_at_any_byte_keeps_every_whole_version_and_goes_on() {
    let directory = directory_with(&[]);
    let path = directory.path().join("whole");
    let mut ends = Vec::new();
    let mut timeline = Timeline::open(&path, Environment::new()).unwrap();
    for input in [
        "0",
        "(defvar tick (let ((n 0)) (lambda () (set! n (+ n 1)))))",
        "(tick)",
        "(tick)",
    ] {
        timeline.eval(input).unwrap();
        ends.push(path.metadata().unwrap().len() as usize);
    }
    let bytes = std::fs::read(&path).unwrap();
    for cut in 0..=bytes.len() {
        let path = directory.path().join(cut.to_string());
        let whole = ends.iter().filter(|end| **end <= cut).count();
        std::fs::write(&path, &bytes[..cut]).unwrap();
        let mut reopened = Timeline::open(&path, Environment::new()).unwrap();
        assert_eq!(
            (reopened.versions().count(), reopened.notice().is_none()),
            (whole.max(1), cut == 0 || ends.contains(&cut)),
            "cut at {cut}"
        );
        reopened.eval("(defvar after 1)").unwrap();
        let again =
            Timeline::from_bytes(&std::fs::read(&path).unwrap(), Environment::new()).unwrap();
        assert_eq!(
            (again.versions().count(), again.notice()),
            (whole.max(1) + 1, None),
            "cut at {cut}"
        );
    }
}

#[test]
fn damage_to_any_byte_is_an_error() {
    let bytes = format_1();
    for index in 0..bytes.len() {
        let mut damaged = bytes.clone();
        damaged[index] ^= 0x10;
        assert!(
            Timeline::from_bytes(&damaged, Environment::new()).is_err(),
            "byte {index}"
        );
    }
    assert!(Environment::from_bytes(&bytes[..bytes.len() - 1], Environment::new()).is_err());
    assert!(
        Timeline::from_bytes(&[bytes, vec![0; 100]].concat(), Environment::new())
            .unwrap()
            .notice()
            .is_some(),
        "blocks that were never written"
    );
}

#[test]
fn a_file_that_cannot_be_used_is_named_and_left_untouched() {
    let changed = |index: usize| {
        let mut bytes = format_1();
        bytes[index] ^= 3;
        bytes
    };
    let mut in_format_3 = format_1();
    in_format_3[12] = 3;
    let mut host = Environment::new();
    host.register("tax", |net: i64| net / 5).unwrap();
    for (bytes, cause) in [
        (b"a shopping list".to_vec(), "not an everlisp timeline"),
        (in_format_3, "format 3, which is newer"),
        (changed(200), "fails its checksum"),
        (
            [host.to_bytes().unwrap(), vec![9]].concat(),
            "needs the host function tax",
        ),
    ] {
        let directory = directory_with(&[("saved", &bytes)]);
        let refused = session(directory.path(), &[], "(defvar x 1)");
        assert!(
            refused.status == 1
                && refused.errors.starts_with("error[host]: cannot open saved")
                && refused.errors.contains(cause),
            "{refused:?}"
        );
        assert_eq!(
            std::fs::read(directory.path().join("saved")).unwrap(),
            bytes
        );
    }
    assert_eq!(
        printed(
            &mut Environment::from_bytes(&host.to_bytes().unwrap(), host).unwrap(),
            "(tax 10)"
        ),
        "2"
    );
}

#[test]
fn a_second_writer_is_refused() {
    let directory = directory_with(&[]);
    let mut first = Timeline::open(directory.path().join("saved"), Environment::new()).unwrap();
    assert!(
        session(directory.path(), &[], "")
            .errors
            .contains("in use by another writer")
    );
    assert_eq!(first.eval("(defvar x 1)").unwrap(), 1);
}

#[test]
fn a_version_appends_only_what_is_new() {
    let directory = directory_with(&[]);
    let path = directory.path().join("saved");
    let mut timeline = Timeline::open(&path, Environment::new()).unwrap();
    timeline
        .eval(
            "(defvar items (range 5000)) (defvar v (list->vector items)) \
             (defvar m (list->map (zip items items)))
               (defvar e (env 1)) (for-each (lambda (i) (def e (gensym) i)) items)",
        )
        .unwrap();
    for change in [
        "(set! items (cons 0 items))",
        "(vset! v 7 0)",
        "(set! v (vpush v 1))",
        "(set! m (map-remove m 7))",
        "(def e 'k 1)",
        "(defvar both (list v m items))",
    ] {
        let before = path.metadata().unwrap().len();
        timeline.eval(change).unwrap();
        assert!(path.metadata().unwrap().len() - before < 150, "{change}");
    }
    let loaded = Timeline::from_bytes(&std::fs::read(&path).unwrap(), Environment::new()).unwrap();
    assert_eq!(
        loaded.environment().get("both"),
        timeline.environment().get("both")
    );
}

#[test]
fn a_version_that_cannot_be_saved_is_not_made() {
    let directory = directory_with(&[]);
    let mut env = Environment::new();
    env.register("handle", || everlisp::Value::opaque(1))
        .unwrap();
    let mut timeline = Timeline::open(directory.path().join("saved"), env.snapshot()).unwrap();
    assert!(
        timeline
            .eval("(defvar x (list (handle) \"text\"))")
            .unwrap_err()
            .message()
            .contains("cannot be saved")
    );
    timeline.eval("(defvar x '(\"text\"))").unwrap();
    let loaded =
        Timeline::from_bytes(&std::fs::read(directory.path().join("saved")).unwrap(), env).unwrap();
    assert_eq!(
        (loaded.current().number(), loaded.environment().get("x")),
        (1, timeline.environment().get("x"))
    );
}

#[test]
fn every_acknowledged_version_survives_a_kill() {
    let directory = directory_with(&[]);
    let mut child = command(directory.path(), &["repl", "--json", "--timeline", "saved"])
        .spawn()
        .unwrap();
    let mut input = child.stdin.take().unwrap();
    let output = BufReader::new(child.stdout.take().unwrap());
    (1..=500).for_each(|n| {
        input
            .write_all(request(&format!("(defvar x {n})")).as_bytes())
            .unwrap();
    });
    let mut acknowledged = output.lines();
    assert_eq!(acknowledged.by_ref().take(40).count(), 40);
    child.kill().and_then(|()| child.wait()).unwrap();
    let survivor: usize = session(directory.path(), &[], "x")
        .output
        .trim()
        .parse()
        .unwrap();
    assert!(survivor >= 40 + acknowledged.count());
}

/// A limit on the size of files fails a write half way, as a full disk does.
#[cfg(unix)]
#[test]
fn a_full_disk_refuses_the_version_and_loses_no_other() {
    let directory = directory_with(&[]);
    let mut shell = std::process::Command::new("sh");
    let script = "trap '' XFSZ; ulimit -f 4; exec \"$0\" repl --json --timeline saved";
    shell
        .current_dir(directory.path())
        .args(["-c", script, env!("CARGO_BIN_EXE_everlisp")]);
    shell
        .stdin(std::process::Stdio::piped())
        .stdout(std::process::Stdio::piped());
    let replies = answers(
        &finish(
            shell,
            &["(defvar x 1)", "(defvar x (range 5000))", "x", "(set! x 2)"]
                .map(request)
                .concat(),
        )
        .output,
    );
    assert_eq!(
        (
            &replies[1]["error"]["kind"],
            &replies[2]["value"],
            &replies[3]["version"]
        ),
        (&"host".into(), &"1".into(), &2.into())
    );
    let reopened = session(directory.path(), &[], "x\n,undo\nx");
    assert_eq!(
        (reopened.output.as_str(), reopened.errors.as_str()),
        ("2\nat version 1: (defvar x 1)\n1\n", "")
    );
}

#[test]
fn a_timeline_remembers_its_dialect_and_its_place() {
    let directory = directory_with(&[]);
    session(
        directory.path(),
        &["--dialect", "beagle"],
        "(set! neg (lambda [n] [n]))\n(define x 1)\n,undo",
    );
    assert_eq!(
        session(directory.path(), &[], "(neg 1)\n,redo\n[x]").output,
        "[1]\nat version 2: (define x 1)\n[1]\n"
    );
    assert!(
        session(directory.path(), &["--dialect", "lisp-rs"], "")
            .errors
            .contains("is a timeline of beagle")
    );
}

#[test]
fn a_name_that_is_bound_again_keeps_its_new_place() {
    for setup in ["0", "(env-push)"] {
        let directory = directory_with(&[]);
        let inputs =
            "(defvar a 1) (defvar b 2)\n(begin (undef (env) 'a) (defvar a 1))\n(tolist (env))";
        let live = session(directory.path(), &[], &format!("{setup}\n{inputs}")).output;
        let reopened = session(directory.path(), &[], "(tolist (env))").output;
        assert_eq!(live.lines().last(), reopened.lines().last());
        assert!(reopened.find('b') < reopened.find('a'), "{reopened}");
    }
}

#[test]
fn a_last_record_that_ends_in_zeros_is_set_aside() {
    let directory = directory_with(&[]);
    let path = directory.path().join("whole");
    let mut timeline = Timeline::open(&path, Environment::new()).unwrap();
    timeline.eval("(defvar a 1)").unwrap();
    let start = path.metadata().unwrap().len() as usize;
    timeline.eval("(defvar b 2)").unwrap();
    let whole = std::fs::read(&path).unwrap();
    let end = whole.iter().rposition(|byte| *byte != 0).unwrap();
    for cut in start + 1..=end {
        let mut bytes = whole.clone();
        bytes[cut..].fill(0);
        let path = directory.path().join(cut.to_string());
        std::fs::write(&path, &bytes).unwrap();
        let reopened = Timeline::open(&path, Environment::new()).unwrap();
        assert_eq!(reopened.versions().count(), 2);
        assert!(reopened.notice().unwrap().ends_with(".dropped-1"));
        let parts = [path.clone(), path.with_extension("dropped-1")]
            .map(|part| std::fs::read(part).unwrap());
        assert_eq!(parts.concat(), bytes);
    }
    let mut damaged = whole;
    damaged[start - 6..start].fill(0);
    assert!(Timeline::from_bytes(&damaged, Environment::new()).is_err());
}

#[test]
fn a_writer_notices_that_its_file_is_gone() {
    let remove: fn(&Path) = |path| std::fs::remove_file(path).unwrap();
    let replace: fn(&Path) = |path| {
        std::fs::copy(path, path.with_extension("new")).unwrap();
        std::fs::rename(path.with_extension("new"), path).unwrap();
    };
    let overwrite: fn(&Path) = |path| std::fs::write(path, "other").unwrap();
    for (mishap, word) in [
        (remove, "removed"),
        (replace, "replaced"),
        (overwrite, "changed"),
    ] {
        let directory = directory_with(&[]);
        let path = directory.path().join("saved");
        let mut timeline = Timeline::open(&path, Environment::new()).unwrap();
        mishap(&path);
        let left = std::fs::read(&path).ok();
        let error = timeline.eval("(defvar x 1)").unwrap_err();
        assert!(error.message().contains(word), "{error}");
        assert_eq!(
            (timeline.versions().count(), std::fs::read(&path).ok()),
            (1, left)
        );
    }
}

#[test]
fn a_file_that_is_mostly_copies_of_code_needs_a_higher_limit() {
    let closures = "(lambda () 0) ".repeat(400);
    let source = format!(
        "(defun make () (env-push) (defun inner () (list {closures})) (begin1 inner (env-pop)))
         (defvar all (map (lambda (i) (make)) (range 600)))"
    );
    let bytes = crate::support::environment_with(&source)
        .to_bytes()
        .unwrap();
    let load = |memory| {
        Environment::from_bytes(
            &bytes,
            crate::support::limited(everlisp::Limits::default().memory(memory)),
        )
    };
    assert_eq!(
        load(16 << 20).unwrap_err().kind(),
        everlisp::ErrorKind::Limit
    );
    assert_eq!(
        load(usize::MAX)
            .unwrap()
            .eval("(length ((car all)))")
            .unwrap(),
        400
    );
}

#[test]
fn a_newer_host_adds_its_functions_to_every_version() {
    let mut old = Timeline::new(Environment::new());
    old.eval("(defun fee () 1)").unwrap();
    let mut host = Environment::new();
    host.register("fee", || 2).unwrap();
    host.register("tax", || 3).unwrap();
    let new = Timeline::from_bytes(&old.to_bytes().unwrap(), host).unwrap();
    let sums = [0, 1].map(|version| new.at(version).unwrap().eval("(+ (fee) (tax))").unwrap());
    assert_eq!(sums, [5, 4]);
}

const KEEPER: &str = "(let ((kept input)) (lambda (new) (begin1 kept (set! kept new))))";

fn holds(bytes: &[u8], text: &str) -> bool {
    bytes
        .windows(text.len())
        .any(|part| part == text.as_bytes())
}

#[test]
fn what_no_saved_state_reaches_is_not_saved() {
    let mut start = Environment::new();
    start
        .bind("input", ("hunter2", everlisp::Value::opaque(())))
        .unwrap();
    for source in [
        format!("(defvar keep {KEEPER}) (keep 1)"),
        format!(
            "(defvar keep (let ((input 0)) {KEEPER})) (keep input)
             (set! keep (lambda (new) 1))"
        ),
        "(defvar keep (let ((kept input)) (lambda (new) (eval '(set! kept 1)))))
         (keep 0)"
            .into(),
    ] {
        let mut env = start.snapshot();
        env.eval(&source).unwrap();
        env.eval("(set! input ())").unwrap();
        let bytes = env.to_bytes().unwrap();
        assert!(!holds(&bytes, "hunter2"), "{source}");
        let mut loaded = Environment::from_bytes(&bytes, Environment::new()).unwrap();
        assert_eq!(loaded.eval("(keep 2)").unwrap(), 1);
    }
}

#[test]
fn a_closure_that_the_host_carries_between_branches_is_saved_in_each() {
    let directory = directory_with(&[]);
    let path = directory.path().join("saved");
    let mut timeline = Timeline::open(&path, Environment::new()).unwrap();
    let keeper = timeline
        .eval(format!("(let ((input (concat \"fir\" \"st\"))) {KEEPER})"))
        .unwrap();
    let mut change = |from, new: Option<&str>, is_bound: bool| {
        timeline.go_to(from).unwrap();
        let mut env = timeline.environment().snapshot();
        new.map(|new| env.call(&keeper, [new]).unwrap());
        if is_bound {
            env.bind("keep", vec![keeper.clone()]).unwrap();
        }
        timeline.commit("change", env).unwrap();
        std::fs::read(&path).unwrap()
    };
    assert!(!holds(&change(0, Some("held"), false), "held"));
    assert!(!holds(&change(0, Some("bound"), true), "first"));
    change(1, None, true);
    let appended = change(0, None, true);
    for bytes in [appended, timeline.to_bytes().unwrap()] {
        let loaded = Timeline::from_bytes(&bytes, Environment::new()).unwrap();
        let kept =
            [2, 3, 4].map(|version| loaded.at(version).unwrap().eval("((car keep) 0)").unwrap());
        assert_eq!(kept, ["bound", "held", "first"]);
    }
}

#[test]
fn what_only_overwritten_local_functions_held_is_not_saved() {
    let mut env = Environment::new();
    env.register("secret", || "correct horse").unwrap();
    let functions = "(define (a) (list k (b))) (define (b) (a)) (lambda () (set! a 0) (set! b 0))";
    env.eval(format!("(defvar f (let ((k (secret))) {functions})) (f)"))
        .unwrap();
    assert!(
        !env.to_bytes()
            .unwrap()
            .windows(5)
            .any(|part| part == b"horse")
    );
}
