/** A worker that answers requests in order, and that can be replaced in the middle of one. */
export class Engine {
  #worker;
  #waiting = [];

  /** Gives `{json, bytes}`. If the worker is lost first, `json` has only `lost`, with the reason. */
  ask(json, bytes) {
    if (!this.#worker) {
      this.#worker = new Worker("worker.js", { type: "module" });
      this.#worker.onmessage = ({ data }) => (data.crash ? this.end(`the worker failed: ${data.crash}`) : this.#waiting.shift()(data));
      this.#worker.onerror = () => this.end("the worker could not start");
    }
    this.#worker.postMessage({ json, bytes });
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  get isBusy() {
    return this.#waiting.length > 0;
  }

  /** Ends the worker with all that it holds. The next request starts another. */
  end(reason) {
    if (this.#worker) {
      this.#worker.onmessage = null;
      this.#worker.terminate();
    }
    this.#worker = undefined;
    this.#waiting.splice(0).forEach((resolve) => resolve({ json: { lost: reason } }));
  }
}
