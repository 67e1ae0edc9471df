// The view of a program: its editor, the slider, and everything that follows the slider.
import { addressOf, programIn } from "./address.js";
import { byId, choice, describeError, endOfOutput, make, setChoices, SHOWN_OUTPUT } from "./dom.js";
import { draw } from "./drawing.js";
import { Editor } from "./editor.js";
import { Engine } from "./engine.js";
import balls from "./examples/balls.sxn";
import bug from "./examples/bug.sxn";
import queens from "./examples/queens.sxn";
import tree from "./examples/tree.sxn";

const EXAMPLES = { "A tree grows": tree, "Balls bounce": balls, "Six queens": queens, "Find the bug": bug };
const EDIT_DELAY = 700;
const PLAY_FRAMES = 480;
/** A run is made in slices of about so many milliseconds, between which it can be stopped. */
const SLICE_TIME = 50;
const DRAFT = "everlisp-program";

const engine = new Engine();
const slider = byId("slider");
const editor = new Editor(byId("editor"), { onEdit, onRun: run });
const count = (number) => number.toLocaleString("en");

/** The latest run: what it has printed and drawn, and its view. Answers for an older one are dropped. */
let current = { events: [] };
let editTimer;
let isOpening = false;

/** A browser may refuse storage, and the page then works without. */
function withStorage(use) {
  try {
    return use(sessionStorage) ?? undefined;
  } catch {
    return undefined;
  }
}

function say(text, className = "") {
  Object.assign(byId("status"), { textContent: text, className });
}

function onEdit() {
  current.isOutdated = true;
  if (!isOpening) {
    // The address and the menu describe another text now, and a reload must bring this one back.
    history.replaceState(null, "", location.pathname);
    byId("examples").value = "";
    withStorage((storage) => storage.setItem(DRAFT, editor.text));
  }
  clearTimeout(editTimer);
  editTimer = setTimeout(run, EDIT_DELAY);
}

async function run() {
  clearTimeout(editTimer);
  setPlaying(false);
  if (engine.isBusy) engine.end("replaced");
  const own = (current = { events: [], isRunning: true });
  setRunning(true);
  say("Running");
  let slice = 16;
  let answer = await ask(own, { do: "load", text: editor.text, number: slice });
  while (answer?.ended === false && !own.isStopped) {
    say(`Running, at step ${count(answer.steps)}`);
    const start = performance.now();
    answer = await ask(own, { do: "run", number: slice });
    slice = Math.ceil(slice * Math.min(4, SLICE_TIME / (performance.now() - start)));
  }
  if (own !== current) return;
  own.isRunning = false;
  setRunning(false);
  if (!own.isOutdated) editor.underline(answer?.error);
  if (answer?.steps === undefined) {
    if (answer) say("Cannot be read", "error");
    return show({ steps: 0, step: 0, happened: 0, calls: [], globals: [], outcome: answer });
  }
  own.isReady = true;
  await move({ do: "seek", number: answer.steps });
  if (own !== current) return;
  if (answer.error) say(`Failed at step ${count(answer.steps)}`, "error");
  else say(`${answer.ended ? "Ran" : "Stopped after"} ${count(answer.steps)} step${answer.steps === 1 ? "" : "s"}`);
}

/** Gives the answer, or `undefined` if the worker was lost or another run has begun. */
async function ask(own, request) {
  const { json } = await engine.ask(request);
  if (own !== current) return undefined;
  if (json.lost) {
    own.isReady = false;
    say(json.lost, own.isStopped ? "" : "error");
    return undefined;
  }
  json.events?.forEach((event) => own.events.push(event));
  own.draws ||= json.events?.some((event) => event?.shape);
  return json;
}

function setRunning(isRunning) {
  if (!isRunning && document.activeElement === byId("stop")) byId("run").focus();
  byId("stop").disabled = !isRunning;
  byId("views").setAttribute("aria-busy", isRunning);
}

/** A run stops between two slices, and can still be looked at. One that is stuck in a slice is lost. */
function stop() {
  const own = current;
  own.isStopped = true;
  setTimeout(() => own === current && own.isRunning && engine.end("Stopped"), 500);
}

/** Moves the recording. While one move is under way, only the latest of the next is kept. */
async function move(request) {
  const own = current;
  if (!own.isReady) return;
  own.wanted = request;
  if (own.isMoving) return;
  own.isMoving = true;
  while (own.wanted) {
    const start = performance.now();
    const next = own.wanted;
    own.wanted = undefined;
    const view = await ask(own, next);
    if (!view) break;
    show(view);
    if (!own.wanted) slider.value = view.step;
    performance.measure("move", { start });
  }
  own.isMoving = false;
}

function show(view) {
  slider.max = view.steps;
  byId("step").textContent = `${count(view.step).padStart(count(view.steps).length)} / ${count(view.steps)}`;
  byId("drawing").hidden = !current.draws;
  if (current.draws) draw(byId("canvas"), current.events, view.happened);
  showOutput(view);
  showCall(view, 0);
}

function showOutput({ happened, outcome }) {
  let text = "";
  for (let index = happened - 1; index >= 0 && text.length <= SHOWN_OUTPUT; index--) {
    if (typeof current.events[index] === "string") text = current.events[index] + text;
  }
  const output = byId("output");
  output.textContent = endOfOutput(text);
  byId("outcome").textContent = outcome?.error ? describeError(outcome.error) : outcome?.value ? `⇒ ${outcome.value}` : "";
  byId("outcome").className = outcome?.error ? "error" : "value";
  output.parentElement.scrollTop = output.parentElement.scrollHeight;
}

/** Shows the calls in progress, with the place and the variables of the chosen one. */
function showCall(view, chosen) {
  const calls = view.calls.map(({ name, place }, index) =>
    choice(index === chosen, () => showCall(view, index), name, make("span", "detail", place ? `line ${place.line}` : "")),
  );
  if (view.depth > calls.length) calls.push(make("li", "note", `and ${count(view.depth - calls.length)} more`));
  setChoices(byId("calls"), calls.length > 0 ? calls : [make("li", "note", "none")]);
  const rows = (variables, kind) => variables.flatMap(([name, value]) => [make("dt", kind, name), make("dd", "", value)]);
  const call = view.calls[chosen];
  byId("variables").replaceChildren(...rows(call?.locals ?? [], ""), ...rows(view.globals, "global"));
  if (!current.isOutdated) editor.mark(call?.place);
}

let isPlaying = false;

function setPlaying(plays) {
  isPlaying = plays;
  byId("play").textContent = plays ? "Pause" : "Play";
}

async function play() {
  setPlaying(!isPlaying && current.isReady);
  const steps = Number(slider.max);
  let step = Number(slider.value) % steps || 0;
  while (isPlaying && step < steps) {
    step = Math.min(steps, step + Math.max(0.2, steps / PLAY_FRAMES));
    await move({ do: "seek", number: Math.floor(step) });
    await new Promise(requestAnimationFrame);
  }
  setPlaying(false);
}

async function share() {
  history.replaceState(null, "", await addressOf(editor.text));
  try {
    await navigator.clipboard.writeText(location.href);
    say("The link is copied");
  } catch {
    say("The address now holds this program");
  }
}

function open(text, example) {
  byId("examples").value = example;
  isOpening = true;
  editor.text = text;
  isOpening = false;
  return run();
}

async function openAddress() {
  const [[name, first]] = Object.entries(EXAMPLES);
  try {
    const own = (await programIn(location.hash)) ?? withStorage((storage) => storage.getItem(DRAFT));
    await open(own ?? first, own === undefined ? name : "");
  } catch {
    await open(first, name);
    say("The program in the address is damaged or too long", "error");
  }
}

export function startProgram() {
  const moveBy = (request) => (setPlaying(false), move(request));
  const heading = Object.assign(new Option("Examples", ""), { disabled: true });
  byId("examples").append(heading, ...Object.keys(EXAMPLES).map((name) => new Option(name)));
  byId("examples").onchange = ({ target }) => {
    history.replaceState(null, "", location.pathname);
    open(EXAMPLES[target.value], target.value);
  };
  byId("run").onclick = run;
  byId("stop").onclick = stop;
  byId("share").onclick = share;
  byId("play").onclick = play;
  byId("back").onclick = () => moveBy({ do: "step", back: true });
  byId("forth").onclick = () => moveBy({ do: "step" });
  slider.oninput = () => moveBy({ do: "seek", number: Number(slider.value) });
  addEventListener("hashchange", openAddress);
  openAddress();
}
