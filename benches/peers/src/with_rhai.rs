use rhai::{AST, Engine as Rhai, Scope};

use crate::rollback::{Game, UNITS};
use crate::{BINDINGS, CALLBACKS, Engine, HOST_VALUES, Task, names};

pub const ENGINE: Engine = Engine {
    name: "Rhai",
    first_evaluation,
    restore,
    rule,
    call_script,
    call_host,
};

fn scope_of(values: &[(String, i64)]) -> Scope<'static> {
    let mut scope = Scope::with_capacity(values.len());
    values
        .iter()
        .for_each(|(name, value)| _ = scope.push(name.as_str(), *value));
    scope
}

fn first_evaluation() -> Task {
    Box::new(|| Rhai::new().eval("1 + 2").unwrap())
}

fn restore() -> Task {
    let rhai = Rhai::new();
    let mut scope = scope_of(&names(BINDINGS));
    let change = rhai.compile("v7 = 0;").unwrap();
    Box::new(move || {
        let snapshot = scope.clone();
        rhai.run_ast_with_scope(&mut scope, &change).unwrap();
        scope = snapshot;
        scope.get_value("v7").unwrap()
    })
}

fn rule() -> Task {
    let rhai = Rhai::new();
    let values = names(HOST_VALUES);
    let rule = rhai
        .compile("if v19 > v3 && v1 < v2 { v5 * v10 + v14 } else { v0 }")
        .unwrap();
    Box::new(move || {
        rhai.eval_ast_with_scope(&mut scope_of(&values), &rule)
            .unwrap()
    })
}

fn call_script() -> Task {
    let rhai = Rhai::new();
    let mut scope = Scope::new();
    let script = rhai.compile("fn add(a, b) { a + b }").unwrap();
    Box::new(move || {
        rhai.call_fn(&mut scope, &script, "add", (20_i64, 22_i64))
            .unwrap()
    })
}

fn call_host() -> Task {
    let mut rhai = Rhai::new();
    rhai.register_fn("increment", |n: i64| n + 1);
    let count = rhai
        .compile(format!(
            "let n = 0; while n < {CALLBACKS} {{ n = increment(n); }} n"
        ))
        .unwrap();
    Box::new(move || rhai.eval_ast(&count).unwrap())
}

const START: &str = "
    let world = [];
    for i in 0..units { world.push(#{id: i, x: i * 7, y: i * 13, dx: 1, dy: 2, health: 100}); }";
const TICK: &str = "
    for i in range(first, units, stride) { world[i].x += world[i].dx; world[i].y += world[i].dy; }";

pub struct World {
    rhai: Rhai,
    scope: Scope<'static>,
    tick: AST,
}

impl Game for World {
    type Snapshot = Scope<'static>;

    fn new() -> Self {
        let rhai = Rhai::new();
        let mut scope = Scope::new();
        scope.push("units", UNITS);
        rhai.run_with_scope(&mut scope, START).unwrap();
        let tick = rhai.compile(TICK).unwrap();
        Self { rhai, scope, tick }
    }

    fn snapshot(&self) -> Scope<'static> {
        self.scope.clone()
    }

    fn restore(&mut self, snapshot: Scope<'static>) {
        self.scope = snapshot;
    }

    fn tick(&mut self, first: i64, stride: i64) {
        self.scope.set_value("first", first);
        self.scope.set_value("stride", stride);
        self.rhai
            .run_ast_with_scope(&mut self.scope, &self.tick)
            .unwrap();
    }

    fn sum(&mut self) -> i64 {
        let source = "world.reduce(|sum, u| sum + u.x + u.y, 0)";
        self.rhai.eval_with_scope(&mut self.scope, source).unwrap()
    }
}
