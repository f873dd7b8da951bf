// The overview's card for each bus, with its devices. What is wrong comes first.

import { h } from "./dom.js";
import { hitRate, table, twoLines } from "./tables.js";
import {
  badge, controlText, deviceState, lastHeard, percent, stateLabel, stateRank, unitAt, unitName,
} from "./words.js";

/** @typedef {import("./tables.js").View} View */

/** Up to this many devices each get a row. Of more, a bus gives rows to a few that are unwell. */
const DEVICES_UNFOLDED = 12;
const UNWELL_ROWS = 5;

/** @param {DeviceStatus} device */
export function isUnwell(device) {
  return stateRank(deviceState(device)) > 0;
}

/**
 * @param {DeviceStatus[]} devices
 * @param {Unit[]} units
 */
function devicesTable(devices, units) {
  /** @param {DeviceStatus} device */
  function name(device) {
    const unit = unitAt(units, device), address = `address ${device.address}`;
    if (!unit) return twoLines(`${device.bus}:${device.address}`, "no unit ID");
    return twoLines(h("a", { href: `#/unit/${unit.unit}` }, unitName(unit)),
      [unit.name && unit.model, address].filter(Boolean).join(", "));
  }
  return table(devices, "No device has been asked yet.", [
    ["Unit", "narrow extra", (device) => device.units.join(", ")],
    ["Device", "wide", name],
    ["State", "state", (device) => h("div", {},
      twoLines(badge(deviceState(device)), controlText(device)),
      device.counters.requests > 0 && h("small", { class: "phone" },
        `Heard: ${lastHeard(device)}, ${device.failed_requests.toLocaleString()} failed`))],
    ["Heard", "number extra", lastHeard],
    ["Failed", "number extra", ({ failed_requests, failed_in_a_row }) =>
      twoLines(failed_requests.toLocaleString(),
        failed_in_a_row > 1 && `${failed_in_a_row.toLocaleString()} in a row`)],
    ["Requests", "number extra", (device) => device.counters.requests.toLocaleString()],
    ["Response", "number extra", ({ response_ms, state }) =>
      response_ms && state === "online" ? `${response_ms.recent.toFixed(1)} ms` : "\u2014"],
    ["Cache hits", "number extra", (device) => hitRate([device.counters])],
  ]);
}

/**
 * The devices that have no row, as a few lines of links under each state.
 * @param {DeviceStatus[]} devices
 * @param {Unit[]} units
 */
function deviceChips(devices, units) {
  /** @param {DeviceStatus} device */
  function chip(device) {
    const unit = unitAt(units, device);
    if (!unit) return h("span", { class: "chip" }, `Address ${device.address}`);
    return h("a", { class: "chip", href: `#/unit/${unit.unit}` },
      (unit.name ?? unit.model) && h("small", {}, String(unit.unit)), unitName(unit));
  }
  return [...new Set(devices.map(deviceState))].map((state) => h("div", { class: "chips" },
    badge(state), ...devices.filter((device) => deviceState(device) === state).map(chip)));
}

/** @param {BusStatus} bus */
function busHeader(bus) {
  const line = bus.baud && `${bus.baud} ${bus.format}`;
  const facts = [bus.port, line, bus.protocol, bus.mode === "listen" && "listening"];
  const timeouts = bus.timeout_load >= 0.05 ? `, ${percent(bus.timeout_load)} in timeouts` : "";
  return h("header", {},
    h("div", { class: "name" }, h("h2", {}, `Bus ${bus.name} `, badge(bus.problem ?? bus.state)),
      h("small", {}, facts.filter(Boolean).join(" \u00B7 ")),
      bus.reason && h("small", {}, bus.reason)),
    h("span", { class: "load hint" }, h("progress", { value: bus.load, "aria-hidden": "true" }),
      `Load ${percent(bus.load)}${timeouts}, queue ${bus.queue}`));
}

/**
 * @param {BusStatus} bus
 * @param {DeviceStatus[]} devices The worst come first.
 * @param {Unit[]} units
 * @param {boolean} folds
 */
function busCard(bus, devices, units, folds) {
  // The rows of a bus that has failed as a whole would all say the same.
  const hasFailed = bus.problem === "silent" || bus.state === "down";
  const count = !folds ? devices.length
    : hasFailed ? 0 : Math.min(devices.filter(isUnwell).length, UNWELL_ROWS);
  return h("section", { class: "card bus" }, busHeader(bus),
    (count > 0 || devices.length === 0) && devicesTable(devices.slice(0, count), units),
    ...deviceChips(devices.slice(count), units));
}

/**
 * @param {Status} status
 * @param {View} view
 */
export function busCards({ buses, devices }, view) {
  /** @param {DeviceStatus} device */
  const rankOf = (device) => stateRank(deviceState(device));
  const sorted = [...devices]
    .sort((a, b) => rankOf(b) - rankOf(a) || (a.units[0] ?? 256) - (b.units[0] ?? 256));
  const folds = view.folds && devices.length > DEVICES_UNFOLDED;
  return buses.map((bus) => {
    const own = sorted.filter((device) => device.bus === bus.name);
    const found = own.filter((device) =>
      view.findsDevice(device, bus.port, stateLabel(deviceState(device))));
    const rank = 2 * Math.max(stateRank(bus.problem ?? bus.state), ...own.map(rankOf)) +
      Number(stateRank(bus.problem ?? bus.state) > 0);
    return { bus, found, rank };
  })
    .filter(({ bus, found }) => found.length > 0 || view.finds(bus.name, bus.port))
    .sort((a, b) => b.rank - a.rank)
    .map(({ bus, found }) => busCard(bus, found, view.units, folds));
}
