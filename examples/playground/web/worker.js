// Runs everlisp off the page's thread.
import { instantiate } from "./module.js";

const ready = fetch("everlisp.wasm")
  .then((response) => response.arrayBuffer())
  .then(instantiate);

onmessage = async ({ data }) => {
  try {
    postMessage((await ready)(data.json, data.bytes));
  } catch (error) {
    postMessage({ crash: String(error) });
  }
};
