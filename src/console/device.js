// A unit's page, made from its profile.

import { get, keepChecking, poll } from "./api.js";
import { button, card, h, heading, patch, setText } from "./dom.js";
import { registersCard } from "./registers.js";
import { framesCard } from "./traffic.js";
import { Trend } from "./trend.js";
import { commandControl, pointWidget } from "./widgets.js";
import {
  badge, controlText, lastHeard, sentence, stateOf, timeOfDay, timesText, unitName,
} from "./words.js";
import { Writer } from "./writer.js";

const REST_MS = 500;
const STALE_MS = 4000;
const PARTS = [
  "gauges", "sliders", "lamps", "switches", "rows", "buttons motor", "buttons", "orders",
];

/**
 * A card for each of the profile's groups. Adds the points' widgets to `widgets`.
 * @param {Profile} profile
 * @param {Writer} writer
 * @param {Map<string, Widget>} widgets
 */
function groupCards({ points, commands }, writer, widgets) {
  const items = [
    ...points.map((point) => {
      const [widget, part] = pointWidget(point, writer);
      widgets.set(point.name, widget);
      widget.element.dataset.point = point.name;
      return { group: point.group, part, element: widget.element };
    }),
    ...commands.map((command, index) => {
      const element = commandControl(command, writer);
      element.dataset.command = command.name;
      // The ways to start and the stop that follows them have a row to themselves.
      const leadsToStop = command.motor !== "none" &&
        commands.slice(index).some((c) => c.group === command.group && c.motor === "stop");
      const buttons = leadsToStop ? "buttons motor" : "buttons";
      const part = command.parameters.length ? "orders" : buttons;
      return { group: command.group, part, element };
    }),
  ];
  return [...new Set(items.map(({ group }) => group))].map((group) =>
    card(group || "General", [], ...PARTS.map((part) => {
      const members = items.filter((item) => item.group === group && item.part === part);
      return members.length > 0 && h("div", { class: part }, ...members.map((m) => m.element));
    })));
}

/** The polled values, and how far they can be trusted. */
class Panel {
  /**
   * @param {Profile} profile
   * @param {Writer} writer
   * @param {AbortSignal} signal
   */
  constructor(profile, writer, signal) {
    this.path = `units/${writer.unit.unit}/points`;
    this.signal = signal;
    /** @type {Map<string, Widget>} */
    this.widgets = new Map();
    this.trend = new Trend(writer.unit, profile.points, signal);
    this.readAt = 0;
    this.failure = "";
    this.warning = "";
    this.isPaused = false;

    const cards = groupCards(profile, writer, this.widgets);
    const trend = this.trend.points.length > 0 && this.trend.element;
    const leads = profile.points.some((point) => point.trend);
    this.element = h("div", { class: "panel" },
      leads && h("div", { class: "lead" }, cards.shift(), trend),
      cards.length > 0 && h("div", { class: "groups" }, ...cards),
      !leads && trend);
    poll(signal, REST_MS, () => this.read(), (error) => (this.failure = sentence(error)));
  }

  async read() {
    if (this.isPaused) return;
    const askedAt = performance.now();
    /** @type {{points: Reading[], warning?: string}} */
    const { points, warning } = await get(this.path, this.signal);
    if (!this.isFresh()) this.trend.interrupt();
    this.readAt = Date.now();
    this.failure = "";
    this.warning = warning ? `Some values are missing. ${sentence(warning)}` : "";
    for (const reading of points) this.widgets.get(reading.name)?.show(reading, askedAt);
    this.trend.add(new Map(points.map((reading) => [reading.name, reading])));
    if (!this.isPaused) this.element.classList.remove("stale");
  }

  isFresh() {
    return !this.isPaused && !this.failure && Date.now() - this.readAt < STALE_MS;
  }

  /**
   * Marks stale values. Returns the state to show, and what to say about it.
   * @param {string} health The device's state, as the gateway sees it.
   * @param {string} trouble The unit's problems in words, or empty.
   */
  assess(health, trouble) {
    const isFresh = this.isFresh();
    this.element.classList.toggle("stale", !isFresh);
    if (isFresh) {
      return { state: health === "unknown" ? "online" : health, notice: trouble || this.warning };
    }
    this.trend.interrupt();
    const age = this.readAt ? ` The values shown are from ${timeOfDay(this.readAt)}.` : "";
    if (this.isPaused) return { state: "paused", notice: `${trouble} Polling is paused.${age}` };
    if (!this.readAt && !this.failure) return { state: health, notice: trouble };
    const isGone = ["offline", "silent", "unreachable", "failing", "refusing"].includes(health);
    const cause = (isGone && trouble) || this.failure || "No new values.";
    return { state: isGone ? health : "stale", notice: cause + age };
  }
}

/**
 * @param {Unit} unit
 * @param {Profile} profile
 * @param {Status} status
 */
function pollingHint(unit, { watchdog, commands }, { buses }) {
  if (unit.virtual) return "This unit is virtual: its values come from other units.";
  if (buses.some(({ name, mode }) => name === unit.bus && mode === "listen")) {
    return "This bus only listens: the page shows what the other master reads.";
  }
  const polls = "This page polls the device while it is visible.";
  if (watchdog) {
    return `${polls} That feeds the drive's serial watchdog, which then cannot notice a dead ` +
      "controller.";
  }
  return commands.some(({ motor }) => motor === "stop")
    ? `${polls} That feeds any serial watchdog that it has.` : polls;
}

/**
 * While there is a notice, it takes the note's place, so that no button moves under the pointer.
 * @param {Panel} panel
 * @param {string} hint
 * @param {HTMLElement} notice
 */
function pollingNote(panel, hint, notice) {
  const pause = button("Pause polling", () => {
    panel.isPaused = !panel.isPaused;
    setText(pause, panel.isPaused ? "Resume polling" : "Pause polling");
  }, "quiet");
  return h("div", { class: "polling" }, notice, h("p", { class: "hint" }, hint), pause);
}

/**
 * A virtual unit's addresses, and where each gets its value.
 * @param {MapRow[]} map
 */
function mapCard(map) {
  const hasPoints = map.some(({ point }) => point);
  const titles = ["Addresses", hasPoints && "Point", "Source", "Access"];
  const rows = map.map(({ table, address, count, point, source, writable }) => h("tr", {},
    h("td", {}, `${table} ${address}${count > 1 ? `-${address + count - 1}` : ""}`),
    hasPoints && h("td", {}, point),
    h("td", {}, source),
    h("td", {}, writable ? "writable" : "read-only")));
  return card("Register map", [],
    h("div", { id: "map", class: "scroll", tabindex: 0 }, h("table", {},
      h("thead", {}, h("tr", {}, ...titles.map((title) => title && h("th", {}, title)))),
      h("tbody", {}, ...rows))),
    h("p", { class: "hint" },
      "What comes from a device cannot be written here: write to that device's own unit."));
}

/** @param {Unit} unit */
function subtitle({ unit, name, model, bus, address }) {
  const place = bus === null ? "in the gateway" : `${bus}, address ${address}`;
  return [name && model, `Unit ${unit}`, place].filter(Boolean).join(" \u00B7 ");
}

/**
 * @param {PageContext} context
 * @param {number} id
 * @returns {Promise<Page>}
 */
export async function devicePage({ status, units, mayWrite, signal }, id) {
  /** @type {Unit & {profile: Profile | null, map: MapRow[] | null}} */
  const unit = await get(`units/${id}`, signal);
  const { profile } = unit;
  const writer = new Writer(unit,
    mayWrite && !unit.writes_refused && (unit.bus !== null || unit.virtual));
  const panel = profile && new Panel(profile, writer, signal);
  const stop = profile?.commands.find((c) => c.motor === "stop" && c.parameters.length === 0);
  const state = h("span", { id: "state", role: "status" });
  const banner = h("p", { id: "notice", role: "alert", hidden: true });
  const control = h("p", { id: "control", class: "banner", role: "status", hidden: true });
  const record = h("p", { id: "record", class: "hint" });
  const times = h("p", { id: "times", class: "hint" });
  let health = "unknown", trouble = "";

  function refresh() {
    const now = panel ? panel.assess(health, trouble) : { state: health, notice: trouble };
    patch(state, [badge(now.state)]);
    setText(banner, now.notice);
    banner.hidden = !now.notice;
    banner.className = `banner ${state.querySelector(".bad") ? "bad" : "warn"}`;
  }
  keepChecking(signal, refresh);

  const note = profile ? profile.note
    : unit.bus !== null && `With a profile in [unit ${id}], this page shows values by name.`;
  return {
    title: unitName(unit),
    element: h("div", { class: "device" },
      heading(unitName(unit), subtitle(unit), state, stop && commandControl(stop, writer)),
      !panel && banner,
      !mayWrite && h("p", { class: "banner" },
        "Read-only. Writing needs a token_file in the gateway's [http] section."),
      mayWrite && unit.writes_refused && h("p", { class: "banner" },
        "The access rules let this console write nothing here. See the [client] sections."),
      control,
      panel && profile && pollingNote(panel, pollingHint(unit, profile, status), banner),
      panel?.element,
      unit.map && mapCard(unit.map),
      h("div", {}, record, times, note && h("p", { class: "hint" }, note)),
      h("div", { class: "pair" }, registersCard(writer, profile, signal),
        unit.bus !== null && framesCard("Last frames", units, id, signal))),
    showStatus(latest) {
      health = stateOf(latest, unit);
      const device = latest.devices.find((each) => each.units.includes(id));
      trouble = latest.problems.filter((problem) => problem.units.includes(id))
        .map(({ brief }) => sentence(brief)).join(" ");
      setText(record, device ? `Last heard: ${lastHeard(device)}. ` +
        `Failed requests: ${device.failed_requests} of ${device.counters.requests}.` : "");
      setText(times, device ? timesText(device) : "");
      writer.noteControl(device?.control);
      const limit = writer.bar ? " Others can only stop the device." : "";
      setText(control, `${controlText(device)}.${limit}`);
      control.classList.toggle("barred", writer.bar !== "");
      control.hidden = !device?.control;
      control.classList.toggle("bad", Boolean(device?.control?.on_owner_lost_pending));
      refresh();
    },
  };
}
