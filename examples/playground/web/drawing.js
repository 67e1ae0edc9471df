// The canvas, which is 600 by 400 units with its origin at the top left.

const WIDTH = 600;
const HEIGHT = 400;
const SCALE = 2;
const INK = "#2a9d8f";

const SHAPES = {
  clear(context, _, colour) {
    context.clearRect(0, 0, WIDTH, HEIGHT);
    if (colour) context.fillRect(0, 0, WIDTH, HEIGHT);
  },
  line(context, [x1, y1, x2, y2]) {
    context.moveTo(x1, y1);
    context.lineTo(x2, y2);
    context.stroke();
  },
  circle(context, [x, y, radius]) {
    context.arc(x, y, Math.abs(radius), 0, 2 * Math.PI);
    context.fill();
  },
  rectangle: (context, numbers) => context.fillRect(...numbers),
};

/** So many shapes are painted without a look at the clock, and after that so many at a time. */
const FIRST_BATCH = 1_000;
const BATCH = 50;
const FRAME_BUDGET = 8;

/** What is on the canvas: the events from `first` up to `next`. */
let painted = {};
let frame;

/**
 * Draws the shapes among the first `count` events, from the last `clear` on. Going forwards it adds
 * to what is there. A large drawing is spread over frames, so that the page stays alive.
 */
export function draw(canvas, events, count) {
  cancelAnimationFrame(frame);
  if (canvas.width !== SCALE * WIDTH) Object.assign(canvas, { width: SCALE * WIDTH, height: SCALE * HEIGHT });
  const context = canvas.getContext("2d", { willReadFrequently: true });
  context.setTransform(SCALE, 0, 0, SCALE, 0, 0);
  Object.assign(context, { lineWidth: 1.5, lineCap: "round" });
  let first = count;
  while (first > 0 && events[--first]?.shape !== "clear");
  if (painted.events !== events || painted.first !== first || painted.next > count) {
    context.clearRect(0, 0, WIDTH, HEIGHT);
    painted = { events, first, next: first };
  }
  paintOn(context, count, FIRST_BATCH);
}

function paintOn(context, count, batch) {
  const deadline = performance.now() + FRAME_BUDGET;
  do {
    const end = Math.min(count, painted.next + batch);
    painted.events.slice(painted.next, end).forEach((event) => event?.shape && paint(context, event));
    painted.next = end;
    if (end === count) return;
    // A canvas puts its work off until it is read, and only then does the clock show it.
    context.getImageData(0, 0, 1, 1);
    batch = BATCH;
  } while (performance.now() < deadline);
  frame = requestAnimationFrame(() => paintOn(context, count, BATCH));
}

function paint(context, { shape, numbers, colour }) {
  // The canvas ignores a colour that it does not know, and then the ink stays.
  context.fillStyle = context.strokeStyle = INK;
  context.fillStyle = context.strokeStyle = colour ?? INK;
  context.beginPath();
  SHAPES[shape](context, numbers, colour);
}
