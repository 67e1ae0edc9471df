// A program in the page's address: deflated, in base64, after `#code=`. No server ever sees that.

const PREFIX = "#code=";
const MOST_BYTES = 1 << 20;

export async function addressOf(text) {
  const deflated = new Blob([text]).stream().pipeThrough(new CompressionStream("deflate-raw"));
  const bytes = new Uint8Array(await new Response(deflated).arrayBuffer());
  const base64 = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
  return PREFIX + base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

/** Gives the program, or `undefined` if the address has none. It throws if that is damaged or huge. */
export async function programIn(hash) {
  if (!hash.startsWith(PREFIX)) return undefined;
  const binary = atob(hash.slice(PREFIX.length).replaceAll("-", "+").replaceAll("_", "/"));
  let length = 0;
  const bounded = new TransformStream({
    transform(chunk, output) {
      length += chunk.length;
      if (length > MOST_BYTES) throw new RangeError("the program is too long");
      output.enqueue(chunk);
    },
  });
  const bytes = new Blob([Uint8Array.from(binary, (char) => char.charCodeAt(0))]);
  return new Response(bytes.stream().pipeThrough(new DecompressionStream("deflate-raw")).pipeThrough(bounded)).text();
}
