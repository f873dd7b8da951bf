// Figures and states, for people.

import { h } from "./dom.js";

/** @type {Record<string, [string, string]>} */
const STATES = {
  online: ["Online", "good"],
  offline: ["Offline", "bad"],
  unreachable: ["Port down", "bad"],
  unknown: ["Not heard yet", "idle"],
  broadcast: ["Broadcast", "idle"],
  failing: ["Failing", "bad"],
  refusing: ["Refusing", "bad"],
  alarm: ["Alarm", "bad"],
  unreliable: ["Unreliable", "warn"],
  owner: ["Owner lost", "warn"],
  poll: ["Poll failing", "warn"],
  virtual_unit: ["Stale", "warn"],
  well: ["All well", "good"],
  unasked: ["No requests yet", "idle"],
  fresh: ["Fresh", "good"],
  stale: ["Stale", "warn"],
  behind: ["Skipping", "warn"],
  paused: ["Paused", "warn"],
  up: ["Up", "good"],
  full: ["Full", "warn"],
  silent: ["Silent", "bad"],
  bus: ["Bus problem", "warn"],
  lost: ["No contact", "bad"],
  idle: ["Idle", "idle"],
  opening: ["Opening", "warn"],
  down: ["Down", "bad"],
};

/** @type {Record<string, string>} */
const REASONS = {
  configured: "as configured",
  unmeasured: "until a reply is measured",
  measured: "learnt from its replies",
  interval: "its configured interval",
  deafness: "it misses requests that come sooner",
  repeats: "it has answered twice",
  rhythm: "its masters' pace, for retries and probes",
};

/** @param {string} state Of a device, a bus or a page's values. */
export function badge(state) {
  const [label, tone] = STATES[state] ?? [state, "idle"];
  return h("span", { class: `badge ${tone}` }, h("span", {}, label));
}

/** @param {string} state */
export function stateLabel(state) {
  return STATES[state]?.[0] ?? state;
}

/**
 * Gives 2 for a state in which something does not work, 1 for a warning, and otherwise 0.
 * @param {string} state
 */
export function stateRank(state) {
  return ["warn", "bad"].indexOf(STATES[state]?.[1]) + 1;
}

/** @param {Unit} unit */
export function unitName(unit) {
  return unit.name ?? unit.model ?? `Unit ${unit.unit}`;
}

/**
 * The unit that best stands for the device at an address, or undefined.
 * @param {Unit[]} units
 * @param {{bus: string, address: number | null}} place
 */
export function unitAt(units, { bus, address }) {
  const own = units.filter((unit) => unit.bus === bus && unit.address === address);
  return own.find(({ model }) => model) ?? own.find(({ name }) => name) ?? own[0];
}

/**
 * A device is only shown as online while it has no problem.
 * @param {DeviceStatus} device
 */
export function deviceState({ state, problem }) {
  return state === "unreachable" ? state : problem ?? state;
}

/**
 * @param {Status} status
 * @param {Unit} unit
 */
export function stateOf(status, { unit, bus }) {
  const device = status.devices.find(({ units }) => units.includes(unit));
  if (device && deviceState(device) !== "online") return deviceState(device);
  const problem = status.problems.find(({ units }) => units.includes(unit));
  return problem?.kind ?? (device || bus === null ? "online" : "unknown");
}

/** @param {DeviceStatus} device */
export function lastHeard({ last_heard_s }) {
  if (last_heard_s === null) return "never";
  return last_heard_s < 2 ? "just now" : `${duration(last_heard_s)} ago`;
}

/**
 * @param {number} ms
 * @param {string} reason
 */
function timeWithReason(ms, reason) {
  return `${ms.toFixed(ms < 10 ? 1 : 0)} ms (${REASONS[reason] ?? reason})`;
}

/**
 * Says how long a device is waited for and how long it is left alone, and why.
 * @param {DeviceStatus} device
 */
export function timesText({ state, timeout_ms, timeout_reason, rest_ms, rest_reason }) {
  if (state === "broadcast") return "";
  const rest = rest_reason ? timeWithReason(rest_ms, rest_reason) : "none";
  return `Timeout: ${timeWithReason(timeout_ms, timeout_reason)}. Rest: ${rest}.`;
}

/**
 * Who has control of a device; empty if it has no owner.
 * @param {DeviceStatus | undefined} device
 */
export function controlText(device) {
  if (!device?.control) return "";
  const { holder, on_owner_lost_pending } = device.control;
  const pending = on_owner_lost_pending ? ", and on_owner_lost has not got through" : "";
  return `${holder ?? "Nobody"} has control${pending}`;
}

/** @param {Span} span */
export function spanText({ table, first, count }) {
  return count > 1 ? `${table} ${first}-${first + count - 1}` : `${table} ${first}`;
}

/** @param {Point} point */
export function labelWithUnit(point) {
  return point.unit ? `${point.label} (${point.unit})` : point.label;
}

/**
 * Without its unit.
 * @param {Point} point
 * @param {Omit<Reading, "name">} reading
 */
export function valueText(point, { value, text }) {
  if (text !== undefined) return text;
  if (value === null) return "\u2014";
  if (typeof value === "boolean") return value ? "on" : "off";
  return typeof value === "number" ? value.toFixed(point.decimals).replace(/^-(?=[0.]*$)/, "")
    : value;
}

/** @param {number} seconds */
export function duration(seconds) {
  const minutes = Math.floor(seconds / 60), hours = Math.floor(minutes / 60);
  if (minutes === 0) return `${seconds} s`;
  if (hours === 0) return `${minutes} min`;
  return hours < 48 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} days`;
}

/** @param {number} share */
export function percent(share) {
  return `${Math.round(share * 100)}%`;
}

/** @param {number} ms Since 1970. */
export function timeOfDay(ms) {
  return new Date(ms).toTimeString().slice(0, 8);
}

/**
 * With the date, unless that is today's.
 * @param {number} ms Since 1970.
 */
export function clockTime(ms) {
  const date = new Date(ms);
  if (date.toDateString() === new Date().toDateString()) return timeOfDay(ms);
  return `${date.toLocaleDateString([], { day: "numeric", month: "short" })} ${timeOfDay(ms)}`;
}

/** @param {string} text */
export function capitalized(text) {
  return `${text.charAt(0).toUpperCase()}${text.slice(1)}`;
}

/**
 * An error's message as a sentence.
 * @param {unknown} error
 */
export function sentence(error) {
  return `${capitalized(error instanceof Error ? error.message : String(error))}.`;
}
