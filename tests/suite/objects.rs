//! A host's objects in the state.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use everlisp::{
    Codec, Context, Environment, ErrorKind, HostObject, Limits, Place, Recording, Result, Run,
    Status, Timeline, Value,
};

use crate::checks::tally::{Score, Tally, environment};
use crate::checks::{
    caches_change_nothing, loading_changes_nothing, pausing_changes_nothing, seeking_finds_the_past,
};
use crate::support::{diff, printed, root, tokens_alive_after};

fn message(env: &mut Environment, source: &str) -> String {
    env.eval(source).unwrap_err().message().to_owned()
}

#[test]
fn an_object_rewinds_with_everything() {
    let mut env = environment();
    for (source, wanted) in [
        (
            "(defvar t (tally 1)) (defvar alias t) (add! alias 1) (:total t)",
            "2",
        ),
        (
            "[(speculate (add! t 5) (score! 5)) (:total t) (score! 0)]",
            "(5 2 0)",
        ),
        (
            "(try (transaction (add! t 5) (error)) (catch e (:total t)))",
            "2",
        ),
        (
            "(transaction (add! t 1) (speculate (add! t 1))) (:total t)",
            "3",
        ),
        (
            "(:total (speculate (let ((new (tally 0))) (add! new 7) new)))",
            "7",
        ),
        (
            "(:total (speculate (transaction (let ((new (tally 0))) (add! new 7) new))))",
            "7",
        ),
        (
            "[(type-of t) (= t alias) (= t (tally 3)) (:missing t 0)]",
            "(Tally T () 0)",
        ),
        (
            "[(->string [t]) (try (error t) (catch e (:message e)))]",
            r##"("(#<tally 3>)" "#<tally 3>")"##,
        ),
    ] {
        let checks = [
            pausing_changes_nothing,
            seeking_finds_the_past,
            loading_changes_nothing,
            caches_change_nothing,
        ];
        checks.iter().for_each(|check| check(&env, source).unwrap());
        assert_eq!(printed(&mut env, source), wanted, "{source}");
    }
    let handle = env.get("t").unwrap();
    let before = env.snapshot();
    env.eval("(add! t 1) (score! 1) (error)").unwrap_err();
    env.object_mut::<Tally>(&handle).unwrap().total += 10;
    env.singleton_mut::<Score>().unwrap().0 += 10;
    for (env, total, score) in [(env, 13, 10), (before, 3, 0)] {
        assert_eq!(env.object::<Tally>(&handle).unwrap().total, total);
        assert_eq!(env.singleton::<Score>().unwrap().0, score);
        assert_eq!(env.print(&handle).unwrap(), format!("#<tally {total}>"));
    }
}

#[test]
fn forks_and_recordings_have_their_own_versions() {
    let source = "(for-each score! (range 10)) (score! 0)";
    let mut run = Run::new(&environment(), source).unwrap();
    run.resume(5).unwrap();
    for mut run in [run.clone(), run] {
        assert_eq!(run.resume(u64::MAX).unwrap(), Status::Done(45.into()));
    }
    let mut recording = Recording::new(&environment(), source).unwrap();
    let scores = [100, 6, 0].map(|step| {
        recording.seek(step).unwrap();
        recording
            .moment()
            .environment()
            .singleton::<Score>()
            .unwrap()
            .0
    });
    assert!(matches!(scores, [45, 1..45, 0]), "{scores:?}");
}

#[test]
fn reworking_does_not_fold_what_reads_an_object() {
    let mut env = environment();
    env.register_pure("total", |tally: &Tally| tally.total)
        .unwrap();
    env.freeze();
    let mut env = env.child();
    env.eval("(defun look () [(total shared-tally) (->string shared-tally) (score! 1)])")
        .unwrap();
    assert_eq!(
        printed(&mut env, "(look) (add! shared-tally 4) (look)"),
        r##"(4 "#<tally 4>" 2)"##
    );
}

struct Counted(Arc<AtomicUsize>);

impl Clone for Counted {
    fn clone(&self) -> Self {
        self.0.fetch_add(1, Ordering::Relaxed);
        Self(self.0.clone())
    }
}

impl HostObject for Counted {
    const IS_SINGLETON: bool = true;
}

#[test]
fn an_object_is_cloned_once_between_snapshots() {
    let clones = Arc::new(AtomicUsize::new(0));
    let taken = || clones.swap(0, Ordering::Relaxed);
    let mut env = Environment::new();
    env.set_limits(Limits::untrusted());
    env.set_singleton(Counted(clones.clone())).unwrap();
    env.register("read", |_: &Counted| ()).unwrap();
    env.register("write", |_: &mut Counted| ()).unwrap();
    (0..3).for_each(|_| _ = env.singleton_mut::<Counted>().unwrap());
    env.eval("(read) (speculate (read))").unwrap();
    assert_eq!(taken(), 0);
    let with_garbage = "(for-each (lambda (i) (write) (read) (range 1000)) (range 1000))";
    env.eval(with_garbage).unwrap();
    assert_eq!(taken(), 1);
    let _snapshot = env.snapshot();
    (0..3).for_each(|_| _ = env.singleton_mut::<Counted>().unwrap());
    assert_eq!(taken(), 1);
}

#[test]
fn misuse_is_an_error_that_loses_no_object() {
    let mut env = environment();
    env.register("merge!", |into: &mut Tally, from: &Tally| {
        into.total += from.total;
    })
    .unwrap();
    env.register("swap!", |a: &mut Tally, b: &mut Tally| std::mem::swap(a, b))
        .unwrap();
    env.register("break!", |_: &mut Tally| -> i64 { panic!("broken") })
        .unwrap();
    env.register("during", |lisp: &mut Context, _: &mut Tally, f: Value| {
        lisp.call(&f, [0])
    })
    .unwrap();
    env.eval("(defvar t (tally 2)) (merge! t t)").unwrap();
    let in_use = "this Tally is in use by a host function that is changing it";
    for (source, wanted) in [
        (
            "(add! 1 2)",
            "add!: argument 1: expected an object of type Tally, got 1",
        ),
        (
            "(add! t 'x)",
            "add!: argument 2: expected an integer, got x",
        ),
        ("(score!)", "score! takes 1 argument, but got 0"),
        ("(:totl t)", "this Tally has no field :totl"),
        (
            "(get-in [t] [0 :total])",
            "get-in: a path cannot lead into #<Tally>; read its field with a keyword",
        ),
        ("(break! t)", "break! panicked: broken"),
        ("(swap! t t)", &format!("swap!: {in_use}")),
        ("(during t (lambda (n) (speculate (:total t))))", in_use),
    ] {
        assert_eq!(message(&mut env, source), wanted);
        assert_eq!(
            printed(&mut env, &format!("(try {source} (catch e 0)) (:total t)")),
            "4"
        );
    }
    let mut bare = Environment::new();
    bare.bind("score!", env.get("score!").unwrap()).unwrap();
    assert!(message(&mut bare, "(score! 1)").contains("has no Score"));

    #[derive(Clone)]
    struct Namesake;
    impl HostObject for Namesake {
        fn type_name() -> &'static str {
            "Tally"
        }
    }
    assert!(
        env.register_type::<Namesake>()
            .unwrap_err()
            .message()
            .contains("two Rust types")
    );
    assert!(env.object::<Namesake>(&env.get("t").unwrap()).is_err());
}

#[derive(Clone, Default)]
struct Buffer(Vec<u8>, im::Vector<Value>);

impl HostObject for Buffer {
    fn size(&self) -> usize {
        self.0.len()
    }

    fn values(&self) -> Vec<&Value> {
        self.1.iter().collect()
    }
}

fn with_buffers() -> Environment {
    let mut env = environment();
    env.set_limits(Limits::untrusted());
    env.register("buffer", |size: usize| {
        Buffer(vec![0; size], im::Vector::new())
    })
    .unwrap();
    env.register("grow!", |buffer: &mut Buffer, by: usize| {
        buffer.0.extend(vec![0; by]);
    })
    .unwrap();
    env.register(
        "stretch!",
        |lisp: &mut Context, buffer: Value, by: usize| -> Result<()> {
            lisp.object_mut::<Buffer>(&buffer)?.0.extend(vec![0; by]);
            Ok(())
        },
    )
    .unwrap();
    env.register("keep!", |buffer: &mut Buffer, value: Value| {
        buffer.1.push_back(value);
    })
    .unwrap();
    env.register("first", |buffer: &Buffer| buffer.1.front().cloned())
        .unwrap();
    env.register("copy", |buffer: &Buffer| buffer.clone())
        .unwrap();
    env
}

#[test]
fn objects_count_against_the_memory_limit() {
    let mut env = with_buffers();
    env.bind("large", Buffer(vec![0; 20 << 20], im::Vector::new()))
        .unwrap();
    env.eval("(defvar b (buffer 1000000))").unwrap();
    for greedy in [
        "(map (lambda (i) (buffer 1000000)) (range 100))",
        "(for-each (lambda (i) (grow! b 1000000)) (range 100))",
        "(for-each (lambda (i) (stretch! b 1000000)) (range 100))",
        "(for-each (lambda (i) (keep! b (range 20000))) (range 100))",
        "(let deeper ((n 100)) (when n (transaction (grow! b 1) (deeper (- n 1)))))",
    ] {
        assert!(
            message(&mut env, greedy).contains("memory limit"),
            "{greedy}"
        );
    }
    for modest in [
        "(for-each (lambda (i) (buffer 1000000)) (range 100))",
        "(for-each (lambda (i) (speculate (grow! b 1000000))) (range 100))",
        "(for-each (lambda (i) (grow! large 1) (buffer 1000000)) (range 100))",
    ] {
        env.eval(modest).unwrap();
    }
}

#[test]
fn a_cycle_through_an_object_is_collected() {
    let cycle = "(let ((t (tally 0)) (token (token))) (note! t (lambda () [t token])))";
    let alive = tokens_alive_after(environment(), cycle);
    assert!(alive < 2_000, "{alive}");
}

#[test]
fn a_closure_that_two_objects_share_outlives_one_of_them() {
    let mut env = with_buffers();
    let source = "
        (defvar survivor
          (let ((b (buffer 0)) (n 0))
            (keep! b (lambda () (set! n (+ n 1))))
            (for-each (lambda (i) (keep! b i)) (range 200))
            ((first b))
            (begin1 (copy b) (keep! b b))))
        (for-each (lambda (i) (range 1000)) (range 1000))
        ((first survivor))";
    assert_eq!(env.eval(source).unwrap(), 2);
}

#[test]
fn a_diff_looks_into_objects() {
    let mut timeline = Timeline::new(with_buffers());
    timeline.eval("(defvar b (buffer 0))").unwrap();
    timeline
        .eval("(score! 3) (add! shared-tally 1) (grow! b 1)")
        .unwrap();
    assert_eq!(
        diff(&timeline, 1, 2),
        [
            "~ Buffer = #<Buffer> -> #<Buffer>",
            "~ Score = 0 -> 3",
            "~ Tally[0] = 0 -> 1"
        ]
    );
    let (_, change) = timeline.blame("Score").remove(0);
    assert_eq!(change.place, Place::Object);
    assert_eq!(change.after.unwrap().as_opaque::<Score>().unwrap().0, 3);
}

#[test]
fn an_unchanged_object_is_not_written_again() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("saved");
    let mut timeline = Timeline::open(&path, environment()).unwrap();
    timeline.eval("(defvar t (tally 777)) (add! t 1)").unwrap();
    let mut growth = |source| {
        let before = path.metadata().unwrap().len();
        timeline.eval(source).unwrap();
        let bytes = std::fs::read(&path).unwrap().split_off(before as usize);
        bytes.windows(5).filter(|part| part == b"Tally").count()
    };
    assert_eq!(growth("(defvar alias [t (:total t)])"), 0);
    assert_eq!(growth("(add! t 1) (add! t 1)"), 1);
}

#[test]
fn saving_and_loading_name_the_type_that_they_lack() {
    let mut env = with_buffers();
    env.eval("(defvar b (buffer 0))").unwrap();
    assert!(
        env.to_bytes()
            .unwrap_err()
            .message()
            .contains("type Buffer cannot be saved")
    );

    let mut plain = Environment::new();
    plain
        .bind(
            "t",
            Tally {
                total: 5,
                note: Value::NIL,
            },
        )
        .unwrap();
    let bytes = plain.to_bytes().unwrap();
    let error = Environment::from_bytes(&bytes, Environment::new()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Host);
    assert!(error.message().contains("object type Tally"), "{error}");
    plain.register_type::<Tally>().unwrap();
    let mut loaded = Environment::from_bytes(&bytes, plain).unwrap();
    assert_eq!(loaded.eval("(:total t)").unwrap(), 5);
}

/// The file is written only if it is missing. Once its format is released, it must never be again.
#[test]
fn a_file_of_format_2_with_objects_and_commands_opens_whole() {
    let path = root().join("tests/files/format-2-objects.timeline");
    if !path.exists() {
        let mut timeline = Timeline::open(&path, environment()).unwrap();
        timeline.eval("(defvar t (tally 1))").unwrap();
        timeline
            .eval("(note! t (lambda (n) (add! t n))) (defvar data (bytes 0 255))")
            .unwrap();
        timeline.run("score!", [5]).unwrap();
        timeline.call(&Value::symbol("abs"), [-1]).unwrap();
        let handle = timeline.environment().get("t").unwrap();
        timeline
            .call(&Value::symbol("add!"), [handle, 10.into()])
            .unwrap();
    }
    let mut timeline = Timeline::from_bytes(&std::fs::read(path).unwrap(), environment()).unwrap();
    let look = |timeline: &Timeline| {
        printed(
            &mut timeline.environment().snapshot(),
            "[((:note t) 0) (score! 0) data]",
        )
    };
    assert_eq!(look(&timeline), "(11 5 (bytes 0 255))");
    timeline
        .amend(1, "(defvar t (tally 500)) (score! 1)")
        .unwrap();
    assert_eq!(look(&timeline), "(510 6 (bytes 0 255))");
}

#[cfg(feature = "serde")]
#[test]
fn a_serde_type_saves_the_closures_in_it() {
    #[derive(Clone, serde::Serialize, serde::Deserialize)]
    struct Button {
        label: String,
        handlers: Vec<Value>,
    }

    impl HostObject for Button {
        const CODEC: Codec<Self> = Codec::SERDE;
    }

    let mut env = Environment::new();
    env.register("button", |label: String, handlers: Vec<Value>| Button {
        label,
        handlers,
    })
    .unwrap();
    env.register("click", |lisp: &mut Context, button: &Button| {
        lisp.call(&button.handlers[0], [button.label.as_str()])
    })
    .unwrap();
    env.eval(
        r#"(defvar b (let ((log "")) (button "ok" [(lambda (s) (set! log (concat log s)))])))"#,
    )
    .unwrap();
    env.eval("(click b)").unwrap();
    let mut loaded = Environment::from_bytes(&env.to_bytes().unwrap(), env).unwrap();
    assert_eq!(loaded.eval("(click b)").unwrap(), "okok");
    assert!(serde_json::to_string(&Value::NIL).is_err());
}

#[test]
fn an_object_that_would_not_load_is_not_saved() {
    #[derive(Clone)]
    struct OneWay;
    impl HostObject for OneWay {
        const CODEC: Codec<Self> =
            Codec::new(|_| Ok(1.into()), |saved| saved.to::<String>().map(|_| Self));
    }

    let mut env = Environment::new();
    env.bind("object", OneWay).unwrap();
    assert!(
        env.to_bytes()
            .unwrap_err()
            .message()
            .contains("OneWay cannot be saved")
    );
}
