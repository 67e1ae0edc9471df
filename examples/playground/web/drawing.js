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

/** Draws the shapes among the first `count` events, from the last `clear` on. */
export function draw(canvas, events, count) {
  if (canvas.width !== SCALE * WIDTH) Object.assign(canvas, { width: SCALE * WIDTH, height: SCALE * HEIGHT });
  const context = canvas.getContext("2d");
  context.setTransform(SCALE, 0, 0, SCALE, 0, 0);
  context.clearRect(0, 0, WIDTH, HEIGHT);
  Object.assign(context, { lineWidth: 1.5, lineCap: "round" });
  let first = count;
  while (first > 0 && events[--first]?.shape !== "clear");
  for (const event of events.slice(first, count).filter((event) => event?.shape)) {
    // The canvas ignores a colour that it does not know, and then the ink stays.
    context.fillStyle = context.strokeStyle = INK;
    context.fillStyle = context.strokeStyle = event.colour ?? INK;
    context.beginPath();
    SHAPES[event.shape](context, event.numbers, event.colour);
  }
}
