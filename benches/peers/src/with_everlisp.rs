use everlisp::{Environment, Expr, Value};

use crate::rollback::{Game, UNITS};
use crate::{BINDINGS, CALLBACKS, Engine, HOST_VALUES, Task, names};

pub const ENGINE: Engine = Engine {
    name: "everlisp",
    first_evaluation,
    restore,
    rule,
    call_script,
    call_host,
};

fn prepare(env: &mut Environment, source: &str) -> Expr {
    let parsed = env.parse(&env.read(source).unwrap()[0]).unwrap();
    env.rework(&parsed).unwrap()
}

fn first_evaluation() -> Task {
    Box::new(|| Environment::new().eval("(+ 1 2)").unwrap().to().unwrap())
}

fn restore() -> Task {
    let mut env = Environment::new();
    names(BINDINGS)
        .iter()
        .for_each(|(name, value)| env.bind(name, *value).unwrap());
    let change = prepare(&mut env, "(set! v7 0)");
    Box::new(move || {
        let snapshot = env.snapshot();
        env.compute(&change).unwrap();
        env = snapshot;
        env.get("v7").unwrap().to().unwrap()
    })
}

fn rule() -> Task {
    let mut env = Environment::new();
    let values = names(HOST_VALUES);
    let rule = prepare(
        &mut env,
        "(if (and (> v19 v3) (< v1 v2)) (+ (* v5 v10) v14) v0)",
    );
    Box::new(move || {
        let mut scope = env.child();
        values
            .iter()
            .for_each(|(name, value)| scope.bind(name, *value).unwrap());
        scope.compute(&rule).unwrap().to().unwrap()
    })
}

fn call_script() -> Task {
    let mut env = Environment::new();
    let add = env.eval("(lambda (a b) (+ a b))").unwrap();
    Box::new(move || env.call(&add, [20, 22]).unwrap().to().unwrap())
}

fn call_host() -> Task {
    let mut env = Environment::new();
    env.register("increment", |n: i64| n + 1).unwrap();
    let count = prepare(
        &mut env,
        &format!("(let ((n 0)) (while (< n {CALLBACKS}) (set! n (increment n))) n)"),
    );
    Box::new(move || env.compute(&count).unwrap().to().unwrap())
}

const GAME: &str = "
    (defun unit (i) {:id i :x (* i 7) :y (* i 13) :dx 1 :dy 2 :health 100})
    (defvar world (list->vector (map unit (range units))))
    (defun sum () (fold (lambda (u sum) (+ sum (:x u) (:y u))) 0 (seq->list world)))
    (lambda (i stride)
      (while (< i units)
        (let ((u (nth world i)))
          (set! (:x u) (+ (:x u) (:dx u)))
          (set! (:y u) (+ (:y u) (:dy u)))
          (set! (nth world i) u))
        (set! i (+ i stride))))";

pub struct World {
    env: Environment,
    tick: Value,
}

impl Game for World {
    type Snapshot = Environment;

    fn new() -> Self {
        let mut env = Environment::new();
        env.bind("units", UNITS).unwrap();
        let tick = env.eval(GAME).unwrap();
        Self { env, tick }
    }

    fn snapshot(&self) -> Environment {
        self.env.snapshot()
    }

    fn restore(&mut self, snapshot: Environment) {
        self.env = snapshot;
    }

    fn tick(&mut self, first: i64, stride: i64) {
        self.env.call(&self.tick, [first, stride]).unwrap();
    }

    fn sum(&mut self) -> i64 {
        self.env.eval("(sum)").unwrap().to().unwrap()
    }
}

/// The fingerprint of the game, and a tick with a snapshot in which everything moves, as two tasks.
pub fn fingerprint_and_tick() -> [Task; 2] {
    let mut played = World::new();
    let mut earlier = played.snapshot();
    played.tick(0, 20);
    let env = played.snapshot();
    let wanted = env.fingerprint().unwrap();
    [
        Box::new(move || i64::from(env.fingerprint().unwrap() == wanted)),
        Box::new(move || {
            drop(std::mem::replace(&mut earlier, played.snapshot()));
            played.tick(0, 1);
            1
        }),
    ]
}
