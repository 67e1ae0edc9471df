// Draws the undo tree beside the list of versions, which has one row for each, oldest first.

const ROW = 28;
const LANE = 16;
const MOST_LANES = 12;

function shape(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  return element;
}

/** A first child goes on in its parent's lane. Any other takes the first that is free since the parent's row. */
function layOut(versions) {
  const spots = new Map();
  const lastRows = [];
  versions.forEach(({ number, parent }, row) => {
    const from = spots.get(parent);
    let lane = from && lastRows[from.lane] === from.row ? from.lane : lastRows.findIndex((last) => last < (from?.row ?? row));
    if (lane < 0) lane = lastRows.length;
    lastRows[lane] = row;
    spots.set(number, { row, lane, from, x: LANE * (1 + Math.min(lane, MOST_LANES)), y: ROW * (row + 0.5) });
  });
  return spots;
}

/** Draws the tree, with the way to the current version picked out. Gives its width in pixels. */
export function drawGraph(svg, versions, current) {
  const spots = layOut(versions);
  const way = new Set();
  for (let spot = spots.get(current); spot; spot = spot.from) way.add(spot);
  const all = [...spots.values()].sort((a, b) => way.has(a) - way.has(b));
  const kind = (spot) => (way.has(spot) ? "visited" : "");
  const edges = all
    .filter(({ from }) => from)
    .map((spot) => {
      const { from, x, y } = spot;
      const bend = `C ${from.x} ${from.y + ROW / 2} ${x} ${from.y + ROW / 3} ${x} ${from.y + ROW}`;
      return shape("path", { d: `M ${from.x} ${from.y} ${bend} V ${y}`, class: kind(spot) });
    });
  const dots = all.map((spot) =>
    shape("circle", { cx: spot.x, cy: spot.y, r: 4.5, class: `${kind(spot)} ${spot === spots.get(current) ? "here" : ""}` }),
  );
  const width = LANE + Math.max(...all.map(({ x }) => x));
  svg.setAttribute("width", width);
  svg.setAttribute("height", ROW * versions.length);
  svg.replaceChildren(...edges, ...dots);
  return width;
}
