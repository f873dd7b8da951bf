// The file as text. The gateway checks it whenever the typing pauses.

import { configure, problemsOf } from "./api.js";
import { button, h, heading } from "./dom.js";
import { complaints, getFile, review } from "./review.js";

const PAUSE_MS = 500;

/**
 * @param {HTMLTextAreaElement} input
 * @param {number} line
 */
function selectLine(input, line) {
  const lines = input.value.split("\n");
  const start = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
  input.focus();
  input.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
  input.scrollTop = input.scrollHeight * (line - 4) / lines.length;
}

/**
 * @param {PageContext} context
 * @param {ConfigFile} file
 * @returns {Page}
 */
export function editorPage({ signal, goOn }, file) {
  const input = h("textarea", { id: "text", wrap: "off", "aria-label": "The configuration file" });
  const margin = h("div", { class: "margin", "aria-hidden": "true" });
  const found = h("ol", { class: "stack", "aria-live": "polite" }), trouble = complaints();
  const changed = h("p", { class: "banner warn", hidden: true }, "Somebody else has changed the "
    + "file meanwhile. The difference shows what saving your text would take back.");
  let timer = 0;

  /** @param {(LineProblem & {tone: string})[]} problems */
  function mark(problems) {
    const tones = new Map(problems.map(({ line, tone }) => [line, tone]));
    const numbers = document.createDocumentFragment();
    input.value.split("\n").forEach((_, index) =>
      numbers.append(h("div", { class: tones.get(index + 1) }, String(index + 1))));
    margin.replaceChildren(numbers);
    margin.scrollTop = input.scrollTop;
    found.replaceChildren(...problems.map(({ line, text, tone }) =>
      h("li", { class: `banner ${tone}` },
        line > 0 && button(`Line ${line}:`, () => selectLine(input, line), "quiet"), text)));
  }
  async function check() {
    const text = input.value;
    const problems = await configure("POST", "preview", { text }).then(
      (/** @type {{warnings: LineProblem[]}} */ { warnings }) =>
        warnings.map((each) => ({ ...each, tone: "warn" })),
      (error) => problemsOf(error).map((each) => ({ ...each, tone: "bad" })));
    if (text === input.value) mark(problems);
  }
  async function save() {
    const fresh = await getFile(), isKnown = fresh.version === file.version;
    file = fresh;
    if (!isKnown) changed.hidden = false;
    if (isKnown && await review("Save the file", file, { text: input.value })) goOn("#/setup");
  }
  input.spellcheck = false;
  input.value = file.text;
  input.addEventListener("scroll", () => margin.scrollTo(0, input.scrollTop));
  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(check, PAUSE_MS);
  });
  window.addEventListener("beforeunload", (event) => {
    if (input.value !== file.text) event.preventDefault();
  }, { signal });
  signal.addEventListener("abort", () => clearTimeout(timer));
  mark([]);
  check();
  return {
    title: "Edit as text",
    lasts: true,
    element: h("div", { class: "setup" },
      heading("Edit as text", "[gateway] and [http] can be changed only on the gateway itself.",
        h("a", { href: "#/setup" }, "Back"),
        button("Review", () => trouble.watch(save), "primary")),
      changed, trouble.element, h("div", { class: "editor" }, margin, input), found),
  };
}
