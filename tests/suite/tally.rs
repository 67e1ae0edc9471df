//! The host's objects that generated programs use.

use everlisp::testing::Vocabulary;
use everlisp::{Codec, Context, Environment, HostObject, Library, Result, Value};

/// The one that scripts cannot reach.
#[derive(Clone)]
pub struct Score(pub i64);

impl HostObject for Score {
    const IS_SINGLETON: bool = true;
    const CODEC: Codec<Self> = Codec::new(|score| Ok(score.0.into()), |saved| saved.to().map(Self));
}

/// One that scripts pass around, with a value of theirs in it.
#[derive(Clone)]
pub struct Tally {
    pub total: i64,
    pub note: Value,
}

impl HostObject for Tally {
    const CODEC: Codec<Self> = Codec::new(
        |tally| Ok((tally.total, &tally.note).into()),
        |saved| saved.to().map(|(total, note)| Self { total, note }),
    );

    fn print(&self) -> String {
        format!("#<tally {}>", self.total)
    }

    fn values(&self) -> Vec<&Value> {
        vec![&self.note]
    }

    fn field(&self, name: &str) -> Option<Value> {
        match name {
            "total" => Some(self.total.into()),
            "note" => Some(self.note.clone()),
            _ => None,
        }
    }
}

fn add(total: &mut i64, amount: i64) -> i64 {
    *total = (*total + amount % 1009) % 1009;
    *total
}

fn score(score: &mut Score, amount: i64) -> i64 {
    add(&mut score.0, amount)
}

fn tally(total: i64) -> Tally {
    Tally {
        total: total % 1009,
        note: Value::NIL,
    }
}

fn library() -> Library {
    Library::new()
        .pure_function("score! n", "Adds to the score.", score)
        .command("score!", score)
        .function("tally n", "A new tally.", tally)
        .function(
            "add! tally n",
            "Adds to a tally.",
            |tally: &mut Tally, n: i64| add(&mut tally.total, n),
        )
        .function(
            "note! tally value",
            "Keeps a value in a tally.",
            |lisp: &mut Context, tally: Value, note: Value| -> Result<()> {
                lisp.object_mut::<Tally>(&tally)?.note = note;
                Ok(())
            },
        )
}

pub fn environment() -> Environment {
    let mut env = Environment::new();
    env.install(&library()).unwrap();
    env.set_singleton(Score(0)).unwrap();
    env.bind("shared-tally", tally(0)).unwrap();
    env
}

pub struct Tallies;

impl Vocabulary for Tallies {
    const FUNCTIONS: &[(&str, usize)] = &[("score!", 1)];
    const COMMANDS: &[(&str, usize)] = &[("score!", 1)];
    const EXPRESSIONS: &[&str] = &[
        "(add! shared-tally $I)",
        "(:total shared-tally)",
        "(string-length (->string shared-tally))",
        "(let ((own (tally $I))) $S (speculate (add! own $I)) (add! own $I))",
        "(let ((own (tally 1))) (try (transaction (add! own $I) (div 1 $I)) (catch e 0)) \
         (:total own))",
        "(let ((own (tally $I))) (note! own (lambda () (add! own $I))) ((:note own)))",
        "(begin (note! shared-tally (tally $I)) (add! (:note shared-tally) $I))",
        "(try (add! (:note shared-tally) $I) (catch e 0))",
    ];
}
