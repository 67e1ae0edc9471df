// The REPL, with its undo tree.
import { byId, choice, describeError, endOfOutput, make, setChoices } from "./dom.js";
import { Engine } from "./engine.js";
import { drawGraph } from "./graph.js";

const EXAMPLE = [
  "(defvar prices {:tea 4 :jam 6})",
  "(defvar basket ())",
  "(defun buy (item) (set! basket (cons item basket)))",
  "(buy :tea)",
  "(buy :jam)",
  "(defvar total (fold + 0 (map (lambda (item) (map-get prices item)) basket)))",
];
const MOST_ENTRIES = 500;

const engine = new Engine();
/** The timeline's file after the last request. A new worker starts from it, so stopping loses nothing. */
let saved;
let isRestored = true;
let hasUnsavedVersions = false;
let state = { current: 0 };
/** The end of the line of versions that an amendment runs again. Going back along that line keeps it. */
let tip = 0;
let queue = Promise.resolve();
const typed = [];
let recalled = 0;

function write(className, text) {
  const transcript = byId("transcript");
  transcript.append(make("pre", className, text));
  if (transcript.childElementCount > MOST_ENTRIES) transcript.firstElementChild.remove();
  transcript.scrollTop = transcript.scrollHeight;
}

/** Runs a task after those before it, so that inputs can be typed ahead. */
const inTurn = (task) => (queue = queue.then(task));

/** Makes a request, and shows what has come of it. Says whether it succeeded. */
async function ask(request, bytes) {
  byId("repl-stop").disabled = false;
  if (!isRestored && saved) isRestored = !(await engine.ask({ do: "open" }, saved)).json.lost;
  const answer = isRestored || !saved ? await engine.ask(request, bytes) : { json: { lost: "stopped" } };
  if (document.activeElement === byId("repl-stop")) byId("input").focus();
  byId("repl-stop").disabled = true;
  const { lost, versions, output, value, error, notices } = answer.json;
  isRestored = !lost && Boolean(versions);
  if (!isRestored) {
    write("error", `${lost ?? describeError(error)}; nothing has changed`);
    return false;
  }
  saved = answer.bytes;
  const printed = output.join("");
  if (printed) write("", endOfOutput(printed));
  notices.forEach((notice) => write("note", notice));
  if (error) write("error", describeError(error));
  if (value) write("value", value);
  hasUnsavedVersions = (request.do !== "open" || Boolean(error)) && (hasUnsavedVersions || answer.json.count > state.count);
  show(answer.json);
  return !error;
}

function isOnTheWayTo(number, end) {
  const parents = new Map(state.versions.map(({ number, parent }) => [number, parent]));
  while (end > number) end = parents.get(end) ?? -1;
  return end === number;
}

function show(next) {
  state = next;
  const { current, versions, count, input, diff } = state;
  if (!isOnTheWayTo(current, tip)) tip = current;
  byId("prompt").textContent = `${current}>`;
  byId("count").textContent = count > versions.length ? `(${versions.length} of ${count})` : "";
  const rows = versions.map(({ number, input, tags }) => {
    const label = make("span", "", ...tags.map((tag) => make("span", "value", `[${tag}] `)), input || "start");
    return choice(number === current, () => go(number), make("span", "detail", `${number}`), label);
  });
  byId("tree").style.setProperty("--lanes", `${drawGraph(byId("graph"), versions, current)}px`);
  const row = setChoices(byId("versions"), rows);
  const tree = byId("tree");
  if (row.offsetTop < tree.scrollTop || row.offsetTop + row.offsetHeight > tree.scrollTop + tree.clientHeight) {
    tree.scrollTop = row.offsetTop - tree.clientHeight / 2;
  }

  const kind = (line) => ({ "+": "added", "-": "removed" })[line.trimStart()[0]];
  const lines = diff.flatMap((difference) => difference.split("\n")).map((line) => make("pre", kind(line), line));
  byId("diff-title").textContent = `Changes in version ${current}`;
  byId("diff").replaceChildren(...(lines.length > 0 ? lines : [make("pre", "note", "none")]));
  byId("amending").hidden = input === null;
  byId("amendment").value = input ?? "";
}

const go = (number) => inTurn(() => ask({ do: "go", number }));

function evaluate(text) {
  inTurn(() => {
    write("input", `${state.current}> ${text}`);
    if (!/^\s*,/.test(text)) return ask({ do: "eval", text });
    write("note", "There are no commands here. To undo, redo or amend, choose a version in the tree.");
  });
}

function amend() {
  const text = byId("amendment").value;
  inTurn(async () => {
    const number = state.current;
    write("input", `version ${number}, amended: ${text}`);
    if (!(await ask({ do: "go", number: tip })) || (await ask({ do: "amend", number, text }))) return;
    await ask({ do: "go", number });
    byId("amendment").value = text;
  });
}

/** Whether a text has no open bracket or string. */
function isWhole(text) {
  const code = text.replace(/#\\.|"(\\.|[^"\\])*"|#\|[^]*?\|#|;.*/g, "");
  return !code.includes('"') && code.replace(/[^([{]/g, "").length <= code.replace(/[^)\]}]/g, "").length;
}

const isSubmit = (event) => event.key === "Enter" && !event.shiftKey && !event.isComposing && isWhole(event.target.value);

function onKey(event) {
  const input = event.target;
  if (isSubmit(event)) {
    if (input.value.trim()) evaluate(input.value);
    recalled = input.value.trim() ? typed.push(input.value) : typed.length;
    input.value = "";
  } else if (/^Arrow(Up|Down)$/.test(event.key) && input.value === (typed[recalled] ?? "")) {
    recalled = Math.min(typed.length, Math.max(0, recalled + (event.key === "ArrowUp" ? -1 : 1)));
    input.value = typed[recalled] ?? "";
  } else {
    return;
  }
  event.preventDefault();
}

function save() {
  const link = Object.assign(make("a"), { href: URL.createObjectURL(new Blob([saved])), download: "playground.timeline" });
  link.click();
  hasUnsavedVersions = false;
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

async function open(file) {
  if (hasUnsavedVersions && !confirm(`Replace these ${state.count} versions by those in ${file.name}?`)) return;
  write("input", `opening ${file.name}`);
  if (await ask({ do: "open" }, new Uint8Array(await file.arrayBuffer()))) tip = state.current;
}

export function startRepl() {
  byId("input").onkeydown = onKey;
  byId("amendment").onkeydown = (event) => {
    if (!isSubmit(event)) return;
    event.preventDefault();
    amend();
  };
  byId("amend").onclick = amend;
  byId("try").onclick = () => EXAMPLE.forEach(evaluate);
  byId("repl-stop").onclick = () => engine.end("stopped");
  byId("save").onclick = () => inTurn(() => saved && save());
  byId("open").onclick = () => byId("file").click();
  byId("file").onchange = ({ target }) => {
    const [file] = target.files;
    target.value = "";
    if (file) inTurn(() => open(file));
  };
  addEventListener("beforeunload", (event) => hasUnsavedVersions && event.preventDefault());
  inTurn(() => ask({ do: "look" }));
}
