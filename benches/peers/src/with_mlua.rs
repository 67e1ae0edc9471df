use mlua::{Function, Lua};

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
