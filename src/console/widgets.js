// Points and commands on the screen. The profile alone decides what each looks like.

import { ask, startWarning } from "./dialogs.js";
import { button, field, form, h, setText } from "./dom.js";
import { labelWithUnit, unitName, valueText } from "./words.js";

/** @typedef {import("./writer.js").Writer} Writer */

/** A slider moved by keys is written once they have rested this long. */
const SLIDER_REST_MS = 250;

/**
 * @param {Caption} caption
 * @param {Writer} writer
 * @param {string} [detail]
 */
async function mayGoOn(caption, writer, detail = "") {
  const title = `${unitName(writer.unit)}: ${caption.label}${detail}?`;
  if (writer.refusesStart(caption)) return false;
  return caption.motor !== "start" ||
    ask(title, "Confirm", startWarning(), caption.note && h("p", {}, caption.note));
}

/**
 * Values are sent as typed: the gateway parses and checks them, and no digit is lost on the way.
 * @param {Point} point
 * @param {Limits} limits
 */
function inputFor(point, { min, max }) {
  const hasRange = min !== undefined;
  const choices = point.kind === "bool" && !point.names.length ? ["off", "on"] : point.names;
  if (choices.length && !hasRange) {
    return h("select", { required: true }, ...choices.map((name) => h("option", {}, name)));
  }
  if (point.kind === "text") return h("input", { autocomplete: "off" });
  const placeholder = hasRange && `${min} to ${max}`;
  return h("input", { type: "number", step: "any", min, max, placeholder, required: true });
}

/** @param {Caption} caption */
function captionOf(caption) {
  return h("span", { class: "label" }, caption.label, caption.note && h("small", {}, caption.note));
}

/**
 * @param {Point} point
 * @param {Reading} reading
 * @param {Writer} writer
 */
async function change(point, reading, writer) {
  const input = inputFor(point, { ...point, ...reading });
  input.value = reading.value === null ? "" : valueText(point, reading);
  const agreed = ask(`${unitName(writer.unit)}: ${point.label}`, "Write", writer.barWarning(),
    point.motor === "start" && startWarning(), field(labelWithUnit(point), input),
    point.note && h("p", {}, point.note));
  if (input instanceof HTMLInputElement) input.select();
  if (await agreed) writer.writePoint(point, input.value);
}

/**
 * A value with its unit, and a way to change it if it can be written.
 * @param {Point} point
 * @param {Writer} writer
 * @param {string} look
 * @returns {Widget}
 */
function readout(point, writer, look) {
  /** @type {Reading} */
  let latest = { name: point.name, value: null };
  const value = h("span", { class: "value" }, valueText(point, latest));
  const unit = h("span", { class: "unit" }, point.unit);
  const element = h("div", { class: look }, captionOf(point),
    h("span", { class: "figure" }, value, unit));
  if (point.access !== "read-only" && writer.allowed) {
    const edit = button("Change", () => change(point, latest, writer), "quiet");
    edit.setAttribute("aria-label", `Change ${point.label}`);
    element.append(edit);
  }
  return {
    element,
    show(reading) {
      latest = reading;
      setText(value, valueText(point, reading));
      unit.hidden = reading.text !== undefined;
    },
  };
}

/**
 * @param {Point} point
 * @returns {Widget}
 */
function lamp(point) {
  const value = h("span", { class: "value" }, "\u2014");
  const element = h("div", { class: `lamp ${point.show}`, "data-on": "null" },
    h("i"), captionOf(point), value);
  return {
    element,
    show(reading) {
      element.dataset.on = String(reading.value === null ? null : Boolean(reading.value));
      setText(value, valueText(point, reading));
    },
  };
}

/**
 * While the user's own value is on its way, readings that were asked for earlier must not put the
 * old one back. `draw` gets the value to show, and whether it is still unconfirmed.
 * @param {Point} point
 * @param {Writer} writer
 * @param {(value: Value | null, busy: boolean) => void} draw
 */
function setpoint(point, writer, draw) {
  /** @type {Value | null} */
  let confirmed = null;
  let pending = 0, settledAt = 0;
  return {
    /** @param {Value} value */
    async write(value) {
      pending++;
      draw(value, true);
      if (await writer.writePoint(point, value)) confirmed = value;
      settledAt = performance.now();
      if (--pending === 0) draw(confirmed, false);
    },
    /** @type {Widget["show"]} */
    show(reading, askedAt) {
      if (pending > 0 || askedAt < settledAt) return;
      confirmed = reading.value;
      draw(confirmed, false);
    },
  };
}

/**
 * @param {Point} point
 * @param {Writer} writer
 * @returns {Widget}
 */
function toggle(point, writer) {
  let isOn = false;
  const text = h("span", { class: "value" }, "unknown");
  const element = h("button", {
    type: "button", class: "switch", role: "switch", "aria-checked": "false", "data-on": "null",
    disabled: !writer.allowed || point.access === "read-only", click,
  }, h("i"), captionOf(point), text);
  const state = setpoint(point, writer, (value, busy) => {
    isOn = Boolean(value);
    element.dataset.on = String(value === null ? null : isOn);
    element.setAttribute("aria-checked", String(isOn));
    element.setAttribute("aria-busy", String(busy));
    setText(text, value === null ? "unknown" : valueText(point, { value: isOn }));
  });
  async function click() {
    const wanted = !isOn, mayStart = wanted && point.motor === "start";
    if (!mayStart || await mayGoOn(point, writer, " on")) state.write(Number(wanted));
  }
  return { element, show: state.show };
}

/**
 * Calls `chosen` when a slider has been moved and let go, unless a stop has come since. A finger
 * that only scrolls across it chooses nothing. The result tells whether the user is holding it.
 * @param {HTMLInputElement} input
 * @param {Writer} writer
 * @param {(value: string) => void} chosen
 */
function followGestures(input, writer, chosen) {
  let isHeld = false, timer = 0, before = "";
  function release() {
    const stops = writer.stops;
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (isHeld && stops === writer.stops) chosen(input.value);
      isHeld = false;
    }, SLIDER_REST_MS);
  }
  input.addEventListener("input", () => (isHeld = true));
  input.addEventListener("change", release);
  input.addEventListener("pointerup", release);
  input.addEventListener("pointerdown", () => {
    before = input.value;
    clearTimeout(timer);
  });
  input.addEventListener("pointercancel", () => {
    input.value = before;
    isHeld = false;
  });
  return () => isHeld;
}

/**
 * @param {Point} point
 * @param {Writer} writer
 * @returns {Widget}
 */
function slider(point, writer) {
  const figure = readout(point, writer, "row");
  const ends = [h("span"), h("span")], target = h("strong");
  const input = h("input", { type: "range", "aria-label": point.label, disabled: true, value: 0 });
  const state = setpoint(point, writer, (value, busy) => {
    if (isHeld()) return;
    if (value !== null) input.value = String(value);
    if (!busy) setText(target, "");
  });
  const isHeld = followGestures(input, writer, async (value) => {
    if (await mayGoOn(point, writer, ` ${value} ${point.unit}`)) state.write(value);
  });
  input.addEventListener("input", () => setText(target, `Set to ${input.value} ${point.unit}`));
  return {
    element: h("div", { class: "slider" }, figure.element, input,
      h("div", { class: "ends" }, ends[0], target, ends[1])),
    show(reading, askedAt) {
      const { min, max } = reading;
      figure.show(reading, askedAt);
      input.disabled = !writer.allowed || min === undefined || max === undefined;
      if (min !== undefined && max !== undefined) {
        const exponent = Math.max(Math.floor(Math.log10(max - min)) - 2, -point.decimals);
        Object.assign(input, { min, max, step: `1e${exponent}` });
        [min, max].forEach((end, i) => setText(ends[i], `${Number(end.toPrecision(6))}`));
      }
      state.show(reading, askedAt);
    },
  };
}

/**
 * The widget, and the part of its group's card where it belongs.
 * @param {Point} point
 * @param {Writer} writer
 * @returns {[Widget, "gauges" | "sliders" | "lamps" | "switches" | "rows"]}
 */
export function pointWidget(point, writer) {
  const isWritable = point.access !== "read-only";
  if (point.show === "lamp" || point.show === "alarm") return [lamp(point), "lamps"];
  if (point.show === "switch" || (point.kind === "bool" && isWritable)) {
    return [toggle(point, writer), "switches"];
  }
  if (point.show === "slider") return [slider(point, writer), "sliders"];
  return point.trend ? [readout(point, writer, "gauge"), "gauges"]
    : [readout(point, writer, "row"), "rows"];
}

/**
 * A button, or a form if the command has parameters.
 * @param {Command} command
 * @param {Writer} writer
 */
export function commandControl(command, writer) {
  const { parameters } = command;
  const inputs = parameters.map((parameter) => inputFor(parameter, parameter));
  async function run() {
    const body = Object.fromEntries(parameters.map(({ name }, i) => [name, inputs[i].value]));
    if (await mayGoOn(command, writer)) {
      writer.write(command, "POST", `commands/${command.name}`, body);
    }
  }
  const traits = { class: command.motor, disabled: !writer.allowed };
  if (parameters.length === 0) {
    return h("button", { ...traits, type: "button", title: command.note, click: run },
      command.label);
  }
  const fields = parameters.map((parameter, i) => {
    inputs[i].disabled = !writer.allowed;
    inputs[i].setAttribute("aria-label", `${command.label}: ${labelWithUnit(parameter)}`);
    return h("label", {}, parameters.length > 1 && parameter.label, inputs[i],
      h("span", { class: "unit" }, parameter.unit));
  });
  return form("order", run, captionOf(command), ...fields,
    h("button", { ...traits, "aria-label": command.label }, "Send"));
}
