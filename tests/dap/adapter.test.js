// Drives `everlisp dap` with VS Code's own test client. EVERLISP names the command, and is by
// default the one that `cargo test` has built.
const assert = require("node:assert/strict");
const fs = require("node:fs");
const os = require("node:os");
const path = require("node:path");
const test = require("node:test");
const { DebugClient } = require("@vscode/debugadapter-testsupport");

const root = path.resolve(__dirname, "../..");
const target = process.env.CARGO_TARGET_DIR ?? path.join(root, "target");
const command = process.env.EVERLISP ?? path.join(target, "debug/everlisp");
const thread = { threadId: 1 };

/** Starts an adapter, and gives a client whose `go` moves and waits for the next stop. */
async function connect(t) {
  const client = new DebugClient(command, "dap", "everlisp");
  client.defaultTimeout = 60_000;
  await client.start();
  t.after(() => client.stop());
  client.printed = "";
  client.on("output", ({ body }) => (client.printed += body.category === "stdout" ? body.output : ""));
  client.ask = async (request, args) => (await client.send(request, args)).body;
  client.go = async (request) => {
    const [{ body }] = await Promise.all([client.waitForEvent("stopped"), client.send(request, thread)]);
    const { stackFrames } = await client.ask("stackTrace", thread);
    return { ...body, frames: stackFrames, line: stackFrames[0].line };
  };
  client.value = async (expression, frameId) => (await client.ask("evaluate", { expression, frameId })).result;
  client.children = async (parent, page) =>
    (await client.ask("variables", { variablesReference: parent.variablesReference, ...page })).variables;
  await client.initializeRequest();
  return client;
}

async function launch(t, text, options) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "everlisp-"));
  t.after(() => fs.rmSync(folder, { recursive: true }));
  const program = path.join(folder, "main.sxn");
  fs.writeFileSync(program, text);
  const client = await connect(t);
  await client.send("launch", { program, ...options });
  client.breakAt = async (...breakpoints) =>
    (await client.ask("setBreakpoints", { source: { path: program }, breakpoints })).breakpoints;
  return client;
}

const SQUARES = `(defun square (n)
  (* n n))

(defun show (n)
  (print (square n))
  n)
(for-each show (range 1 6))`;

test("a program runs to its end and prints", async (t) => {
  const client = await launch(t, SQUARES);
  const [exited] = await Promise.all([
    client.waitForEvent("exited"),
    client.waitForEvent("terminated"),
    client.configurationDoneRequest(),
  ]);
  assert.deepEqual([exited.body.exitCode, client.printed], [0, "1\n4\n9\n16\n25\n"]);
});

test("breakpoints stop in both directions, and say why they cannot", async (t) => {
  const client = await launch(t, SQUARES, { stopOnEntry: true });
  const set = await client.breakAt({ line: 2, condition: "(= 0 (mod n 2))" }, { line: 3 }, { line: 99 });
  assert.deepEqual(set.map((breakpoint) => breakpoint.verified), [true, false, false]);
  assert.match(set[1].message, /holds no code/);
  assert.equal((await client.go("configurationDone")).reason, "entry");
  assert.deepEqual((await client.go("continue")).hitBreakpointIds, [set[0].id]);
  await client.go("continue");
  assert.equal(await client.value("n"), "4");
  await client.go("reverseContinue");
  assert.equal(await client.value("n"), "2");

  await client.breakAt();
  const names = [{ name: "show" }, { name: "shwo" }];
  const { breakpoints } = await client.ask("setFunctionBreakpoints", { breakpoints: names });
  assert.match(breakpoints[1].message, /did you mean show/);
  assert.equal((await client.go("continue")).reason, "function breakpoint");
  assert.deepEqual([await client.value("n"), client.printed], ["3", "1\n4\n9\n"]);
});

test("it steps in, out, over and back, and evaluates in any frame", async (t) => {
  const client = await launch(t, "(defun inner (a)\n  (+ a 1))\n(defun outer (b)\n  (inner (* b 2))\n  b)\n(outer 5)");
  await client.breakAt({ line: 4 });
  await client.go("configurationDone");
  await client.go("next");
  const { frames } = await client.go("stepIn");
  assert.deepEqual(frames.map((frame) => [frame.name, frame.line]), [["inner", 2], ["outer", 4], ["top level", 6]]);
  assert.deepEqual([await client.value("a", frames[0].id), await client.value("b", frames[1].id)], ["10", "5"]);
  await assert.rejects(client.value("b", frames[0].id), /not bound/);
  assert.equal((await client.go("stepOut")).line, 5);
  assert.equal((await client.go("stepBack")).line, 4);
});

test("it stops at errors, and a changed variable mends one", async (t) => {
  const client = await launch(t, "(try (car 1) (catch e 0))\n(defun f (n)\n  (print (div 6 n)))\n(f 0)");
  await client.setExceptionBreakpointsRequest({ filters: ["caught"] });
  assert.equal((await client.go("configurationDone")).line, 1);
  const stop = await client.go("continue");
  assert.deepEqual([stop.reason, stop.line], ["exception", 3]);
  assert.equal((await client.ask("exceptionInfo", thread)).exceptionId, "arithmetic");
  const { scopes } = await client.ask("scopes", { frameId: stop.frames[0].id });
  await client.ask("setVariable", { variablesReference: scopes[0].variablesReference, name: "n", value: "2" });
  assert.equal((await client.children(scopes[0]))[0].value, "2");
  await Promise.all([client.waitForEvent("terminated"), client.continueRequest(thread)]);
  assert.equal(client.printed, "3\n");
});

test("collections unfold in pages", async (t) => {
  const client = await launch(t, "(defvar world {:units (list->vector (range 50000)) 'name \"x\"})\n(car 1)");
  const { frames } = await client.go("configurationDone");
  const { scopes } = await client.ask("scopes", { frameId: frames[0].id });
  const [world] = await client.children(scopes[1]);
  const entries = await client.children(world);
  const units = entries.find((entry) => entry.name === ":units");
  assert.equal(units.indexedVariables, 50000);
  const page = await client.children(units, { filter: "indexed", start: 40000, count: 2 });
  assert.deepEqual(page.map((item) => item.value), ["40000", "40001"]);
  for (const { evaluateName, value } of [...page, entries.find((entry) => entry.name === "name")]) {
    assert.equal(await client.value(evaluateName), value);
  }
  assert.equal((await client.children(units))[49].name, "[49000..49999]");
});

test("an endless program takes new breakpoints, and pauses", async (t) => {
  const client = await launch(t, "(defvar n 0)\n(defun tick ()\n  (set! n (+ n 1)))\n(while T (tick))");
  await client.configurationDoneRequest();
  assert.equal((await client.go("pause")).reason, "pause");
  await client.continueRequest(thread);
  const [{ body }] = await Promise.all([client.waitForEvent("stopped"), client.breakAt({ line: 3 })]);
  assert.equal(body.reason, "breakpoint");
});

test("one data breakpoint on a map's entry finds the bug in three files", async (t) => {
  const client = await connect(t);
  await client.send("launch", { program: path.join(root, "examples/programs/warehouse/main.sxn") });
  const { frames } = await client.go("configurationDone");
  const { scopes } = await client.ask("scopes", { frameId: frames[0].id });
  const stock = (await client.children(scopes[1])).find((variable) => variable.name === "stock");
  const entry = { variablesReference: stock.variablesReference, name: ":tea" };
  const { dataId } = await client.ask("dataBreakpointInfo", entry);
  await client.ask("setDataBreakpoints", { breakpoints: [{ dataId }] });
  const stop = await client.go("reverseContinue");
  assert.equal(stop.reason, "data breakpoint");
  assert.deepEqual(stop.frames.map((frame) => frame.source.name), ["stock.sxn", "orders.sxn", "main.sxn"]);
  assert.equal(await client.value("order", stop.frames[1].id), "1234");
});

test("bad requests are refused, and the adapter goes on", async (t) => {
  const client = await connect(t);
  await assert.rejects(client.send("launch", { program: "missing.sxn" }), /missing.sxn/);
  await assert.rejects(client.send("continue", thread), /no program/);
  await assert.rejects(client.send("variables", { variablesReference: 7 }), /earlier stop/);
  await assert.rejects(client.send("disassemble", {}), /does not support/);
  assert.equal((await client.ask("threads")).threads.length, 1);
});
