// Talking to the gateway. The token lasts as long as the tab, and travels only in a header, which
// another site's page cannot make the browser send.

const TOKEN_KEY = "mbgate-token";

export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  set: (/** @type {string} */ text) => sessionStorage.setItem(TOKEN_KEY, text),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),
};

class Refusal extends Error {
  /**
   * @param {number} status
   * @param {{error: string, errors?: LineProblem[]}} body
   */
  constructor(status, { error, errors }) {
    super(error);
    this.status = status;
    this.errors = errors;
  }
}

/**
 * The HTTP status of a failure, or 0 if there was no answer.
 * @param {unknown} error
 */
export function statusOf(error) {
  return error instanceof Refusal ? error.status : 0;
}

/**
 * All that is wrong with a configuration. Any other failure gives one problem, at line 0.
 * @param {unknown} error
 * @returns {LineProblem[]}
 */
export function problemsOf(error) {
  if (error instanceof Refusal && error.errors) return error.errors;
  return [{ line: 0, text: error instanceof Error ? error.message : String(error) }];
}

/**
 * @param {string} path
 * @param {RequestInit} options
 * @param {string} silence What to say if no answer comes.
 */
async function call(path, options, silence) {
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : undefined;
  let response, body;
  try {
    response = await fetch(`api/${path}`, { ...options, headers, cache: "no-store" });
    body = await response.json();
  } catch {
    throw new Error(silence);
  }
  if (!response.ok) throw new Refusal(response.status, body);
  return body;
}

/**
 * @param {string} path
 * @param {AbortSignal} [signal]
 */
export function get(path, signal) {
  return call(path, { signal }, "the gateway does not answer");
}

/**
 * @param {"PUT" | "POST"} method
 * @param {string} path
 * @param {object} body
 */
export function send(method, path, body) {
  return call(path, { method, body: JSON.stringify(body) },
    "the gateway did not answer; the write may have run all the same");
}

/**
 * A request to the routes for setting up. A file goes as it is, and any other body as JSON.
 * @param {"PUT" | "POST" | "DELETE"} method
 * @param {string} path
 * @param {object} [body]
 */
export function configure(method, path, body) {
  const options = { method, body: body instanceof Blob ? body : JSON.stringify(body) };
  return call(`config/${path}`, options, "the gateway did not answer");
}

/**
 * Runs `step` again and again with rests in between, while the tab is visible, until `signal`.
 * @param {AbortSignal} signal
 * @param {number} restMs
 * @param {() => Promise<void>} step
 * @param {(error: unknown) => void} failed
 */
export async function poll(signal, restMs, step, failed) {
  while (!signal.aborted) {
    try {
      if (!document.hidden) await step();
    } catch (error) {
      if (!signal.aborted) failed(error);
    }
    await new Promise((resolve) => setTimeout(resolve, restMs));
  }
}

/**
 * Calls `tick` at once, twice a second and when the tab comes back, until `signal`.
 * @param {AbortSignal} signal
 * @param {() => void} tick
 */
export function keepChecking(signal, tick) {
  const timer = setInterval(tick, 500);
  document.addEventListener("visibilitychange", tick, { signal });
  signal.addEventListener("abort", () => clearInterval(timer));
  tick();
}
