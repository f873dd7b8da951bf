// The whole gateway at a glance. It shows what the gateway already knows, and polls no device.

import { busCards, isUnwell } from "./buses.js";
import { h, heading, patch } from "./dom.js";
import { problemList } from "./problems.js";
import { adviceCard } from "./settings.js";
import { hitRate, table, twoLines, View } from "./tables.js";
import {
  badge, capitalized, clockTime, deviceState, duration, percent, spanText, unitAt, unitName,
} from "./words.js";

/** @param {Status} status */
function tiles({ devices, buses, masters, masters_omitted, request_rate }) {
  /** @param {string[]} states */
  const count = (...states) => devices.filter((each) => states.includes(deviceState(each))).length;
  const unheard = count("unknown");
  const unwell = devices.filter(isUnwell).length;
  const busiest = buses.reduce((a, b) => b.load > a.load ? b : a, buses[0]);
  const rest = unheard ? `${unheard} not heard yet` : "none missing";
  const total = masters.length + masters_omitted;
  const connected = total === 1 ? "1 master" : `${total} masters`;
  return [
    ["Devices well", `${count("online")} of ${devices.length - count("broadcast")}`,
      unwell ? `${unwell} with a problem` : rest, unwell ? "bad" : ""],
    ["Requests a second", request_rate.toFixed(1), `${connected} connected`],
    ["Highest bus load", percent(busiest?.load ?? 0), busiest?.name],
    ["Cache hits", hitRate(buses.map((bus) => bus.counters)), "of the reads in cached ranges"],
  ].map(([label, figure, detail, tone = ""]) =>
    h("div", { class: `card tile ${tone}` }, h("span", { class: "label" }, label),
      h("span", { class: "value" }, figure), h("small", {}, detail)));
}

/**
 * @param {Unit[]} units
 * @param {{bus: string, address: number}} place
 */
function deviceName(units, place) {
  const unit = unitAt(units, place), where = `${place.bus}:${place.address}`;
  return unit ? twoLines(h("a", { href: `#/unit/${unit.unit}` }, unitName(unit)), where)
    : twoLines(where, "no unit ID");
}

/**
 * @param {MasterStatus[]} masters
 * @param {View} view
 */
function mastersCard(masters, view) {
  const found = masters.filter(({ address, listener, rule }) => view.finds(address, listener, rule))
    .sort((a, b) => Number(b.refused) - Number(a.refused));
  return view.card("Masters", found, (rows) => table(rows, "No master is connected.", [
    ["Master", "", ({ rule, address, listener, refused }) => twoLines(rule ?? address,
      `${rule ? `${address} ` : ""}on ${listener}${
        refused ? ", refused by the access rules" : ""}`)],
    ["Connected", "number extra", (master) => duration(master.connected_s)],
    ["Requests/s", "number", (master) => master.request_rate.toFixed(1)],
    ["Line time", "number", (master) => percent(master.line_share)],
  ]), true);
}

/**
 * @param {HeardBlock[]} blocks
 * @param {View} view
 */
function heardCard(blocks, view) {
  /** @param {number | null} ms */
  const seconds = (ms) => ms === null ? "\u2014" : `${(ms / 1000).toFixed(1)} s`;
  const found = blocks.filter((block) => view.findsDevice(block));
  return view.card("Heard", found, (rows) => table(rows, "", [
    ["Device", "", (block) => deviceName(view.units, block)],
    ["Its master reads", "", spanText],
    ["Every", "number", (block) => seconds(block.period_ms)],
    ["Age", "number", (block) => seconds(block.age_ms)],
  ]));
}

/**
 * @param {DeviceStatus[]} devices
 * @param {View} view
 */
function writtenCard(devices, view) {
  const found = devices.filter((device) => view.findsDevice(device))
    .flatMap((device) => device.most_written.map((row) => ({ device, ...row })))
    .sort((a, b) => b.per_hour - a.per_hour);
  return view.card("Most written", found, (rows) => table(rows, "", [
    ["Device", "", ({ device }) => deviceName(view.units, device)],
    ["Written", "", spanText],
    ["An hour", "number", (row) => Math.round(row.per_hour).toLocaleString()],
    ["In all", "number", (row) => row.writes.toLocaleString()],
  ]));
}

/**
 * @param {Status} status
 * @param {View} view
 */
function valuesCard({ polls, virtual_units, mqtt, problems }, view) {
  /** @param {number} id */
  function link(id) {
    const unit = view.units.find((each) => each.unit === id);
    return h("a", { href: `#/unit/${id}` }, unit ? unitName(unit) : `Unit ${id}`);
  }
  /** @param {{unit: number}} row */
  const isFound = ({ unit }) => view.findsUnit(unit);
  const found = [
    ...polls.filter(isFound).map(({ unit, period_s, points, fresh, behind, error }) => ({
      what: twoLines(link(unit), `polled every ${period_s} s`),
      state: fresh === 0 ? "stale" : behind ? "behind"
        : error && problems.some((problem) => problem.units.includes(unit)) ? "poll" : "fresh",
      detail: error ?? `${fresh} of ${points} points fresh`,
    })),
    ...virtual_units.filter(isFound).map(({ unit, missing, reason, reads, failed_reads }) => ({
      what: twoLines(link(unit), "virtual"),
      state: missing ? "stale" : "fresh",
      detail: reason ?? `${failed_reads} of ${reads} reads failed`,
    })),
  ].sort((a, b) => Number(a.state === "fresh") - Number(b.state === "fresh"));
  if (mqtt && view.finds("MQTT", mqtt.broker)) {
    const detail = mqtt.reason ?? `${mqtt.published} published, ${mqtt.dropped} dropped`;
    found.unshift({ what: twoLines("MQTT", mqtt.broker), state: mqtt.state, detail });
  }
  const element = view.card("Values out", found, (rows) => table(rows, "", [
    ["What", "", (row) => row.what],
    ["State", "", (row) => badge(row.state)],
    ["Detail", "extra", (row) => row.detail],
  ]));
  element.classList.add("values");
  return element;
}

/** @param {Status["recent_faults"]} faults */
function faultList(faults) {
  if (faults.length === 0) return h("p", { class: "empty" }, "None since the gateway started.");
  return h("ol", { class: "faults" }, ...faults.map(({ time_us, age_s, warning, text }) =>
    h("li", { class: warning && "warning" },
      h("time", {}, clockTime(time_us / 1000), h("small", {}, `${duration(age_s)} ago`)),
      h("span", {}, capitalized(text)))));
}

/**
 * @param {Status} status
 * @param {View} view
 */
function details(status, view) {
  const faults = status.recent_faults.filter(({ text }) => view.finds(text));
  const buses = busCards(status, view);
  const others = [
    mastersCard(status.masters, view),
    valuesCard(status, view),
    heardCard(status.heard, view),
    writtenCard(status.devices, view),
  ];
  const recent = view.card("Recent faults", faults, faultList, true);
  const isEmpty = [...buses, ...others, recent].every((element) => element.hidden);
  return [
    h("p", { class: "empty", hidden: !isEmpty }, "Nothing matches the search."),
    h("div", { class: "stack", hidden: buses.length === 0 }, ...buses),
    h("div", { class: "small-cards", hidden: others.every(({ hidden }) => hidden) }, ...others),
    recent,
  ];
}

/**
 * @param {PageContext} context
 * @returns {Page}
 */
export function overviewPage(context) {
  const { status, units } = context;
  const title = heading("Overview", ""), advice = adviceCard(context);
  const above = h("div", { class: "stack" }), below = h("div", { class: "stack" });
  const figures = h("div", { class: "tiles" });
  const search = h("input", {
    id: "search", type: "search", "aria-label": "Search", autocomplete: "off", input: showDetails,
    placeholder: "Search units, buses and masters",
  });
  const showsAll = h("input", { id: "show-all", type: "checkbox", change: showDetails });
  let latest = status;
  function showDetails() {
    patch(below, details(latest, new View(units, search.value, showsAll.checked)));
  }
  return {
    title: "Overview",
    element: h("div", { class: "overview" }, title, above, advice.element, figures,
      h("div", { class: "finder" }, search, h("label", {}, showsAll, "Show every row")), below),
    showStatus(next) {
      latest = next;
      const uptime = `Up for ${duration(next.uptime_s)}. This page polls no device.`;
      patch(title, [...heading("Overview", uptime).childNodes]);
      patch(above, [problemList(next)]);
      advice.show(next.advice);
      patch(figures, tiles(next));
      showDetails();
    },
  };
}
