// Frames as they pass, newest first. Watching sends nothing on any line.

import { get, poll, statusOf } from "./api.js";
import { downloadCsv } from "./csv.js";
import { button, card, h, heading, setText } from "./dom.js";
import { timeOfDay, unitAt, unitName } from "./words.js";

const ROWS_MAX = 300;
const PAGES_AT_ONCE = 8;
const REST_MS = 500;
const CSV_TITLES = [
  "Time", "Bus", "Address", "Unit", "Kind", "Meaning", "Bytes", "Master", "Reply after (ms)",
];

/** @type {WeakMap<Element, Frame>} */
const framesOfRows = new WeakMap();

/** @param {Frame} frame */
function spacedBytes({ bytes }) {
  return bytes.replace(/..(?!$)/g, "$& ");
}

/**
 * Saves the rows that are listed, oldest first. A row that counts missed frames stays in its place.
 * @param {Element} list
 */
function exportFrames(list) {
  downloadCsv("traffic.csv", [CSV_TITLES, ...[...list.children].reverse().map((row) => {
    const frame = framesOfRows.get(row);
    if (!frame) return [null, null, null, null, "missed", row.textContent, null, null, null];
    const { time_us, bus, address, unit, kind, summary, master, is_request, elapsed_us } = frame;
    return [new Date(time_us / 1000).toISOString(), bus, address, unit, kind, summary,
      spacedBytes(frame), master, is_request || elapsed_us === null ? null : elapsed_us / 1000];
  })]);
}

function titlesRow() {
  return h("div", { class: "frame titles" }, h("span", {}, "Time"),
    h("span", { class: "where" }, "Device"), h("span", {}, "Kind"),
    h("span", { class: "what" }, h("span", {}, "Meaning"), h("span", {}, "Bytes")),
    h("span", { class: "who" }, "Master, or delay"));
}

/**
 * @param {Frame} frame
 * @param {Unit[]} units
 */
function frameRow(frame, units) {
  const unit = unitAt(units, frame), place = `${frame.bus}:${frame.address ?? "-"}`;
  const ms = Math.floor(frame.time_us / 1000);
  const elapsed = frame.is_request || frame.elapsed_us === null
    ? "" : `${(frame.elapsed_us / 1000).toFixed(1)} ms`;
  const arrow = frame.is_request ? "\u2192" : "\u2190";
  const row = h("li", { class: frame.error ? "frame error" : "frame" },
    h("time", {}, `${timeOfDay(ms)}.${String(ms % 1000).padStart(3, "0")}`),
    h("span", { class: "where" }, unit && h("span", {}, `${unitName(unit)} `),
      h("small", {}, place)),
    h("span", { class: "kind" }, `${frame.error ? "\u26A0" : arrow} ${frame.kind}`),
    h("span", { class: "what" }, frame.summary, h("code", {}, spacedBytes(frame))),
    h("span", { class: "who" }, frame.is_request ? frame.master : elapsed));
  framesOfRows.set(row, frame);
  return row;
}

/**
 * @param {string} title
 * @param {Unit[]} units
 * @param {number | undefined} unit
 * @param {AbortSignal} signal
 */
export function framesCard(title, units, unit, signal) {
  /** @type {number | undefined} */
  let next;
  let isPaused = false;
  const list = h("ol", { class: "frames scroll", tabindex: 0, "aria-label": title });
  const errorsOnly = h("input", { type: "checkbox" });
  errorsOnly.addEventListener("change", () => {
    if (errorsOnly.checked) list.replaceChildren(...list.querySelectorAll(".error, .missed"));
  });
  const pause = button("Pause", () => {
    isPaused = !isPaused;
    setText(pause, isPaused ? "Resume" : "Pause");
  });

  async function takePage() {
    const query = new URLSearchParams();
    if (unit !== undefined) query.set("unit", String(unit));
    if (next !== undefined) query.set("from", String(next));
    /** @type {{frames: Frame[], next: number, missed: number, more: boolean}} */
    const page = await get(`traffic?${query}`, signal);
    if (isPaused) return false;
    next = page.next;
    if (page.missed) list.prepend(h("li", { class: "missed" }, `${page.missed} frames missed`));
    list.prepend(...page.frames.filter((frame) => frame.error || !errorsOnly.checked)
      .map((frame) => frameRow(frame, units)).reverse());
    while (list.children.length > ROWS_MAX) list.lastChild?.remove();
    return page.more;
  }

  poll(signal, REST_MS, async () => {
    let more = !isPaused;
    for (let pages = 0; more && pages < PAGES_AT_ONCE; pages++) more = await takePage();
  }, (error) => {
    if (statusOf(error) === 400) next = undefined; // The gateway has been restarted.
  });
  const tools = [
    h("label", {}, errorsOnly, "Errors only"), pause,
    button("Export CSV", () => exportFrames(list)),
  ];
  return card(title, tools, h("div", { class: "frame-list" }, titlesRow(), list));
}

/**
 * @param {PageContext} context
 * @param {number | undefined} chosen
 * @returns {Page}
 */
export function trafficPage({ units, signal }, chosen) {
  const options = units.filter(({ bus }) => bus !== null).map((unit) =>
    h("option", { value: unit.unit, selected: unit.unit === chosen },
      `${unit.unit}: ${unitName(unit)}`));
  const select = h("select", { id: "unit-filter", "aria-label": "Unit" },
    h("option", { value: "" }, "All units"), ...options);
  select.addEventListener("change", () => location.replace(`#/traffic/${select.value}`));
  return {
    title: "Traffic",
    element: h("div", { class: "traffic" },
      heading("Traffic", "Every frame on the lines, newest first. Watching sends nothing.", select),
      framesCard("Frames", units, chosen, signal)),
  };
}
