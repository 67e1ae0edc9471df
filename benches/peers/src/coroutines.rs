//! Coroutines, beside those of Lua 5.4.

use everlisp::{Environment, Value};
use mlua::{Function, Lua};

use crate::rollback::resident_bytes;
use crate::{Task, duration, time};

const SWITCHES: i64 = 10_000;
const ACTORS: i64 = 10_000;

const LISP: &str = "
    (defun actor (n) (while T (set! n (+ n (yield n)))))
    (defun start (i) (let ((co (coroutine actor))) (resume co i) co))
    (defun switch (count)
      (let ((co (start 0)) (i 0) (last 0))
        (while (< i count) (set! last (resume co 1)) (set! i (+ i 1)))
        last))
    (defvar actors ())
    (defun populate (count)
      (for-each (lambda (i) (set! actors (vpush actors (start i)))) (range count)))
    (defun tick (count)
      (let ((i 0))
        (while (< i count) (resume (nth actors i) 1) (set! i (+ i 1)))
        i))";

const LUA: &str = "
    local create, resume, yield = coroutine.create, coroutine.resume, coroutine.yield
    local function actor(n) while true do n = n + yield(n) end end
    local function start(i) local co = create(actor) resume(co, i) return co end
    function switch(count)
      local co, _, last = start(0)
      for i = 1, count do _, last = resume(co, 1) end
      return last
    end
    local actors = {}
    function populate(count) for i = 1, count do actors[#actors + 1] = start(i) end end
    function tick(count)
      for i = 1, count do resume(actors[i], 1) end
      return count
    end";

/// Calls a script's function on a number.
type Call = Box<dyn FnMut(&str, i64) -> i64>;

/// Each call is made after a snapshot, which is kept until the next.
fn everlisp() -> Call {
    let mut env = Environment::new();
    env.eval(LISP).unwrap();
    let mut earlier = env.snapshot();
    Box::new(move |name, count| {
        drop(std::mem::replace(&mut earlier, env.snapshot()));
        let result: Value = env.call(&env.get(name).unwrap(), [count]).unwrap();
        result.to().unwrap_or(0)
    })
}

fn lua() -> Call {
    let lua = Lua::new();
    lua.load(LUA).exec().unwrap();
    Box::new(move |name, count| {
        let function: Function = lua.globals().get(name).unwrap();
        function.call::<Option<i64>>(count).unwrap().unwrap_or(0)
    })
}

/// It must run first in its process, because it measures memory by the process's growth.
pub fn table() {
    // Ten times the actors, so that what a run frees again hardly shows.
    let populated = [lua, everlisp].map(|engine| {
        let mut call = engine();
        let before = resident_bytes();
        (0..100).for_each(|_| _ = call("populate", ACTORS / 10));
        ((resident_bytes() - before) / (10 * ACTORS) as f64, call)
    });
    let [(lua_bytes, _), (our_bytes, _)] = populated;
    let switches = [everlisp, lua].map(|engine| {
        let mut call = engine();
        let task: Task = Box::new(move || call("switch", SWITCHES));
        duration(time(task, SWITCHES) / SWITCHES as f64)
    });
    let ticks = [everlisp, lua].map(|engine| {
        let mut call = engine();
        call("populate", ACTORS);
        duration(time(Box::new(move || call("tick", ACTORS)), ACTORS))
    });
    println!("| Coroutines | everlisp | mlua |\n|---|---|---|");
    println!("| A resume and a yield | {} |", switches.join(" | "));
    println!("| Memory for one that waits | {our_bytes:.0} bytes | {lua_bytes:.0} bytes |");
    println!("| A tick that resumes 10,000 | {} |\n", ticks.join(" | "));
}
