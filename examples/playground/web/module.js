// Exchanges messages with the WebAssembly module. `src/exchange.rs` describes them.

/** Gives a function from a request and its bytes to the answer and its bytes. */
export async function instantiate(code) {
  const { exports } = (await WebAssembly.instantiate(code)).instance;
  const room = (length) => {
    // Making room may move the memory, so that is looked up afterwards.
    const address = exports.make_room(length) >>> 0;
    return new Uint8Array(exports.memory.buffer, address, length);
  };
  return (json, bytes = new Uint8Array()) => {
    const line = new TextEncoder().encode(`${JSON.stringify(json, wellFormed)}\n`);
    const request = room(line.length + bytes.length);
    request.set(line);
    request.set(bytes, line.length);
    const answer = room(exports.exchange() >>> 0);
    const end = answer.indexOf(10);
    return { json: JSON.parse(new TextDecoder().decode(answer.subarray(0, end))), bytes: answer.slice(end + 1) };
  };
}

const wellFormed = (_, value) => (typeof value === "string" ? value.toWellFormed() : value);
