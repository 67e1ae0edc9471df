// WebAssembly and this machine must agree on everything that a program or a host can observe.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, readdirSync } from "node:fs";
import test from "node:test";
import { instantiate } from "../web/module.js";

const exchange = await instantiate(readFileSync("target/wasm32-unknown-unknown/release/platforms.wasm"));
const wasm = (request) => exchange(request).json;
const native = (request) =>
  JSON.parse(execFileSync("target/debug/platforms", { input: JSON.stringify(request), maxBuffer: 1 << 30 }));

function assertAlike(request, least) {
  const [ours, theirs] = [wasm, native].map((platform) => platform(request).flat().map((line) => JSON.stringify(line)));
  const differences = ours.flatMap((line, index) => (line === theirs[index] ? [] : [`wasm   ${line}\nnative ${theirs[index]}`]));
  assert.equal(differences.length, 0, differences.slice(0, 20).join("\n"));
  assert.ok(ours.length === theirs.length && ours.length > least, `${ours.length} results`);
}

/** The library's language cases, without the REPL's commands. `tests/suite/cases.rs` has the format. */
function cases() {
  const folder = "../../tests/cases";
  const files = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith(".cases"));
  return files.flatMap((name) => {
    const text = readFileSync(`${folder}/${name}`, "utf8");
    const dialect = text.match(/^;; dialect: (.*)/)?.[1] ?? "everlisp";
    const inputsOf = (part) => Array.from(part.matchAll(/^> ([^,].*(\n .*)*)/gm), (match) => match[1]);
    return text.split(/^=== /m).map((part) => ({ dialect, inputs: inputsOf(part) }));
  });
}

test("all cases give the same results, steps, costs and fingerprints", () => {
  assertAlike({ do: "cases", cases: cases() }, 1_000);
});

test("every builtin takes numbers beyond 32 bits alike", () => {
  const values = `[1 2147483648 4294967297 -4294967295 9223372036854775807 0.3 "abc" '(1 2 3) (vector 1 2) (string->bytes "ab")]`;
  assertAlike({ do: "builtins", values }, 20_000);
});

test("endless nesting is an error under the default limits, and no crash", () => {
  const inputs = [
    "(defmacro r () (eval '(r))) (r)",
    "(defmacro r () `(list (r))) (r)",
    "(defun *RESOLVE-SYMBOL* (name frame) nowhere) nowhere",
    "(eval (fold (lambda (i form) (list 'let '((x 1)) form)) 1 (range 100000)))",
    "[".repeat(100_000),
  ];
  assert.deepEqual(wasm({ do: "defaults", inputs }), inputs.map(() => "error[limit]"));
  const deep = "(let ((v (fold (lambda (i v) (vector {:k (list v)})) 1 (range 200000)))) (length (->string v)))";
  assert.deepEqual(wasm({ do: "defaults", inputs: [deep] }), native({ do: "defaults", inputs: [deep] }));
});

test("a timeline and a waiting run that were saved on one platform go on in the other", () => {
  const inputs = [
    "(defvar base 4294967297)",
    "(defvar next (let ((n base)) (lambda () (set! n (+ n 1)))))",
    `(defvar table (list->map (map (lambda (i) (cons (format "k{}" i) (sin i))) (range 100))))`,
    "(defvar co (coroutine (lambda () (while T (yield (next))))))",
    "(resume co)",
  ];
  const run = "(map (lambda (i) (try (transaction (+ (resume co) (ask (expt 3 (* 30 i))) (random 1000))) (catch e e))) (range 3))";
  const save = { do: "save", inputs, run };
  const goOn = (saved) => ({ ...saved, input: "(list (resume co) (map-get table \"k7\"))", amendment: "(defvar base 5)" });
  const expected = native(goOn(native(save)));
  assert.deepEqual(expected.results.slice(0, 2), ["(4294967299 0.6569865987187891)", "(7 0.6569865987187891)"]);
  assert.deepEqual(wasm(goOn(native(save))), expected);
  assert.deepEqual(native(goOn(wasm(save))), expected);
});
