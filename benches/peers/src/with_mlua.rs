use mlua::{Function, Lua, Table};

use crate::rollback::{Game, UNITS};
use crate::{BINDINGS, CALLBACKS, Engine, HOST_VALUES, Task, names};

pub const ENGINE: Engine = Engine {
    name: "mlua",
    first_evaluation,
    restore,
    rule,
    call_script,
    call_host,
};

fn first_evaluation() -> Task {
    Box::new(|| Lua::new().load("return 1 + 2").eval().unwrap())
}

/// Lua has no snapshots. The nearest thing is a shallow copy of the table of globals.
fn restore() -> Task {
    let lua = Lua::new();
    names(BINDINGS)
        .into_iter()
        .for_each(|(name, value)| lua.globals().set(name, value).unwrap());
    let source = "local copy = {} for k, v in pairs(_G) do copy[k] = v end v7 = 0 \
                  for k, v in pairs(copy) do _G[k] = v end";
    let round = lua.load(source).into_function().unwrap();
    Box::new(move || {
        round
            .call::<()>(())
            .and_then(|()| lua.globals().get("v7"))
            .unwrap()
    })
}

fn rule() -> Task {
    let lua = Lua::new();
    let values = names(HOST_VALUES);
    let source = "return function(_ENV) if v19 > v3 and v1 < v2 then return v5 * v10 + v14 else \
                  return v0 end end";
    let rule: Function = lua.load(source).eval().unwrap();
    Box::new(move || {
        rule.call(
            lua.create_table_from(values.iter().map(|(name, value)| (name.as_str(), *value)))
                .unwrap(),
        )
        .unwrap()
    })
}

/// The task keeps the engine alive, since a function does not.
fn calling(lua: Lua, source: &str) -> Task {
    let function: Function = lua.load(source).eval().unwrap();
    Box::new(move || {
        let _engine = &lua;
        function.call((20, 22)).unwrap()
    })
}

fn call_script() -> Task {
    calling(Lua::new(), "return function(a, b) return a + b end")
}

fn call_host() -> Task {
    let lua = Lua::new();
    lua.globals()
        .set(
            "increment",
            lua.create_function(|_, n: i64| Ok(n + 1)).unwrap(),
        )
        .unwrap();
    calling(
        lua,
        &format!(
            "return function() local n = 0 while n < {CALLBACKS} do n = increment(n) end \
             return n end"
        ),
    )
}

/// A snapshot is a copy of every record, since a tick changes them in place.
const GAME: &str = "
    world = {}
    for i = 0, units - 1 do
      world[i + 1] = {id = i, x = i * 7, y = i * 13, dx = 1, dy = 2, health = 100}
    end
    function snapshot()
      local copy = {}
      for i, u in ipairs(world) do
        copy[i] = {id = u.id, x = u.x, y = u.y, dx = u.dx, dy = u.dy, health = u.health}
      end
      return copy
    end
    function tick(first, stride)
      local world = world
      for i = first + 1, units, stride do
        local u = world[i]
        u.x, u.y = u.x + u.dx, u.y + u.dy
      end
    end
    function sum()
      local sum = 0
      for _, u in ipairs(world) do sum = sum + u.x + u.y end
      return sum
    end";

pub struct World(Lua);

impl World {
    fn function(&self, name: &str) -> Function {
        self.0.globals().get(name).unwrap()
    }
}

impl Game for World {
    type Snapshot = Table;

    fn new() -> Self {
        let lua = Lua::new();
        lua.globals().set("units", UNITS).unwrap();
        lua.load(GAME).exec().unwrap();
        Self(lua)
    }

    fn snapshot(&self) -> Table {
        self.function("snapshot").call(()).unwrap()
    }

    fn restore(&mut self, snapshot: Table) {
        self.0.globals().set("world", snapshot).unwrap();
    }

    fn tick(&mut self, first: i64, stride: i64) {
        self.function("tick").call::<()>((first, stride)).unwrap();
    }

    fn sum(&mut self) -> i64 {
        self.function("sum").call(()).unwrap()
    }
}
