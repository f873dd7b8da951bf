// Finding devices: where to look, and how far the scan has come.

import { configure, get, poll } from "./api.js";
import { button, card, field, form, h, heading, select, setText } from "./dom.js";
import { foundCard } from "./found.js";
import { complaints, namesOf, valuesOf } from "./review.js";
import { capitalized, duration } from "./words.js";

const REST_MS = 300;
const OTHER_PORT = "device:", NETWORK = "host:";
const RATES = ["1200", "2400", "4800", "9600", "19200", "38400", "57600", "115200"];
const FORMATS = ["8N1", "8E1", "8O1", "8N2"];
const PROTOCOLS = ["tcp", "rtu-over-tcp", "solarman", "udp", "rtu-over-udp", "ascii-over-tcp"];

/**
 * A port that a bus has is scanned through that bus.
 * @param {Section[]} sections
 * @param {Choices["ports"]} ports
 * @returns {[string, string][]}
 */
function places(sections, ports) {
  const buses = namesOf(sections, "bus");
  const taken = buses.flatMap((name) => valuesOf(sections, "bus", name, "device"));
  return /** @type {[string, string][]} */ ([
    ...ports.filter(({ path, device }) => !taken.includes(path) && !taken.includes(device))
      .map(({ path }) => [`device:${path}`, path]),
    ...buses.map((name) => [`bus:${name}`, `Bus ${name}, beside its masters`]),
    [NETWORK, "A network address"],
    [OTHER_PORT, "Another serial port"],
  ]);
}

/**
 * @param {[string, string][]} choices
 * @param {string} bus
 * @param {(target: Record<string, string>) => void} start
 */
function targetForm(choices, bus, start) {
  const place = select({ id: "place" }, choices, bus ? `bus:${bus}` : undefined);
  const isSerial = () => place.value.startsWith(OTHER_PORT);
  /** @type {[string, string, HTMLInputElement | HTMLSelectElement, () => boolean][]} */
  const inputs = [
    ["device", "Its path", h("input", { id: "device", placeholder: "/dev/ttyS1" }),
      () => place.value === OTHER_PORT],
    ["host", "Host, or host:port", h("input", { id: "host", placeholder: "192.168.1.40" }),
      () => place.value === NETWORK],
    ["protocol", "Protocol", select({ id: "protocol" }, PROTOCOLS), () => place.value === NETWORK],
    ["baud", "Rate", select({ id: "baud" }, [["", "find it"], ...RATES]), isSerial],
    ["format", "Format", select({ id: "format" }, [["", "find it"], ...FORMATS]), isSerial],
    ["slaves", "Addresses to try", h("input", { id: "slaves", placeholder: "1-247" }), () => true],
  ];
  const fields = inputs.map(([, label, input]) => field(label, input));
  const showFitting = () => inputs.forEach(([, , , fits], index) => fields[index].hidden = !fits());
  place.addEventListener("change", showFitting);
  showFitting();
  return form("card", () => start(Object.fromEntries([
    place.value.split(/:(.*)/, 2),
    ...inputs.filter(([, , , fits]) => fits()).map(([key, , input]) => [key, input.value.trim()]),
  ].filter(([key, value]) => value && `${key} ${value}` !== "protocol tcp"))),
  field("Where to look", place), h("div", { class: "fields" }, ...fields),
  h("div", { class: "tools" }, h("button", { class: "primary" }, "Scan"),
    h("a", { href: "#/setup" }, "Back")));
}

/** @param {Scan} scan */
function stateText({ state, progress, devices, known, target }) {
  if (state === "running") {
    const left = progress?.seconds_left ? `, ${duration(progress.seconds_left)} left` : "";
    return progress ? `${capitalized(progress.stage)}${left}` : "Starting";
  }
  if (state === "cancelled") return "The scan was cancelled.";
  if (devices?.length || known?.length) return "The scan is done.";
  return target?.host
    ? "Nothing was found. Check the protocol, and that Modbus is on in the device."
    : "Nothing was found. Check the power, and try swapping the wires A and B.";
}

/**
 * @param {PageContext} context
 * @param {ConfigFile} file
 * @param {Choices} choices
 * @param {string} bus The one to offer first, or "".
 * @returns {Page}
 */
export function finderPage(context, { sections }, choices, bus) {
  const trouble = complaints(), results = h("div", { class: "stack" });
  const bar = h("progress", { max: 100, "aria-label": "Progress" });
  const state = h("p", { id: "state" });
  const messages = h("pre", { class: "lines scroll" });
  const cancel = button("Cancel",
    () => trouble.watch(async () => show(await configure("DELETE", "scan"))));
  const progress = card("Scan", [cancel], state, bar, messages);
  let isRunning = true, isWatched = false; // An earlier scan is shown only if it is still running.

  /** @param {Scan} scan */
  function show(scan) {
    const hasEnded = isRunning && scan.state !== "running";
    isRunning = scan.state === "running";
    if (isRunning) isWatched = true;
    progress.hidden = !isWatched;
    bar.hidden = cancel.hidden = !isRunning;
    bar.value = scan.progress?.percent ?? 0;
    messages.hidden = !scan.messages?.length;
    setText(state, stateText(scan));
    setText(messages, scan.messages?.join("\n") ?? "");
    if (isRunning) results.replaceChildren();
    if (isWatched && hasEnded && (scan.devices?.length || scan.known?.length)) {
      results.replaceChildren(foundCard(context, sections, choices.profiles, scan));
    }
  }
  progress.hidden = true;
  let starts = 0; // An answer that was asked for before a start is of the scan before.
  poll(context.signal, REST_MS, async () => {
    const before = starts, scan = isRunning && await get("config/scan", context.signal);
    if (scan && before === starts) show(scan);
  }, () => setText(state, "Waiting for the gateway"));
  const offered = places(sections, choices.ports);
  const target = targetForm(offered, bus, (body) => trouble.watch(async () => {
    const scan = await configure("POST", "scan", body);
    starts++;
    show(scan);
  }));
  return {
    title: "Find devices",
    lasts: true,
    element: h("div", { class: "setup" },
      heading("Find devices", "A scan only reads. On a bus that is in use, the masters go first."),
      target, trouble.element, progress, results),
  };
}
