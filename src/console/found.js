// What a scan has found: the user ticks devices, and they become sections of the file.

import { configure } from "./api.js";
import { toast } from "./dialogs.js";
import { field, form, h, select, setText } from "./dom.js";
import { complaints, freeName, getFile, namesOf, review, valuesOf } from "./review.js";
import { sentence } from "./words.js";

const SUNSPEC = " sunspec", TABLE = " table"; // No profile's name begins with a space.
/** @type {[string, string][]} */
const WAYS = [
  ["", "none: registers only"], [SUNSPEC, "ask the device (SunSpec)"],
  [TABLE, "from a register table"],
];
const UNIT_MAX = 247;

/**
 * Prefers an ID that still shows the address, such as 101 for slave 1.
 * @param {number} slave
 * @param {(id: number) => boolean} isFree
 */
function suggestId(slave, isFree) {
  const all = Array.from({ length: UNIT_MAX }, (_, index) => index + 1);
  return [slave, 100 + slave, 200 + slave, ...all]
    .find((id) => id >= 1 && id <= UNIT_MAX && isFree(id));
}

/**
 * Returns a function that says what has a unit ID already, or "" if a new device may take it.
 * @param {PageContext} context
 * @param {Section[]} sections
 * @returns {(id: number) => string}
 */
function holders({ units }, sections) {
  const statusUnit = Number(valuesOf(sections, "gateway", "", "status_unit")[0]);
  return (id) => {
    const unit = units.find((each) => each.unit === id);
    if (id === statusUnit) return "the gateway's status unit";
    return unit ? unit.name ?? `slave ${unit.address} on bus ${unit.bus}` : "";
  };
}

/**
 * @param {Found} device
 * @param {number | undefined} id
 * @param {string[]} profiles
 * @param {string} remark
 */
function deviceRow({ slave, vendor, product, sunspec }, id, profiles, remark) {
  const identity = [vendor, product].filter(Boolean).join(" ");
  const tick = h("input", { type: "checkbox", checked: true });
  const unit = h("input", { class: "id", type: "number", min: 0, max: 255, value: id });
  const name = h("input", { class: "title", value: product?.slice(0, 40) });
  const profile = select({}, [...WAYS, ...profiles], sunspec ? SUNSPEC : "");
  const note = h("small", { class: "clash" }, remark);
  const element = h("div", { class: "found", "data-slave": slave },
    h("label", { class: "label" }, tick, `Slave ${slave}`, h("small", {}, identity)),
    field("Unit ID", unit), field("Name", name), field("Profile", profile), note);
  return { slave, tick, unit, name, profile, note, element };
}

/** @typedef {ReturnType<typeof deviceRow>} Row */

/**
 * @param {Scan} scan
 * @param {string} name
 * @returns {Change[]}
 */
function busChanges({ sections = [] }, name) {
  return sections.filter(({ kind }) => kind === "bus").flatMap(({ entries }) => entries)
    .filter(({ key }) => key !== "units")
    .map(({ key, value }) => ({ kind: "bus", name, key, values: [value] }));
}

/**
 * The scan's own section for a device holds its timeout or its rate, if it needs one.
 * @param {Scan} scan
 * @param {string} bus
 * @param {Row} row
 * @returns {Change[]}
 */
function unitChanges({ sections = [] }, bus, { slave, unit, name, profile }) {
  const own = sections.find((each) => each.kind === "unit" && each.name === String(slave));
  return [
    { key: "bus", value: bus }, { key: "slave", value: String(slave) },
    { key: "name", value: name.value.trim() },
    { key: "profile", value: profile.value.startsWith(" ") ? "" : profile.value },
    ...own?.entries ?? [],
  ].filter(({ value }) => value)
    .map(({ key, value }) => ({ kind: "unit", name: unit.value, key, values: [value] }));
}

/**
 * A device can describe itself only once the gateway has a way to it.
 * @param {Row[]} rows
 */
async function addSunspecProfiles(rows) {
  /** @type {Change[]} */
  const changes = [];
  for (const { unit } of rows) {
    try {
      const { profile } = await configure("POST", "sunspec", { unit: unit.valueAsNumber });
      changes.push({ kind: "unit", name: unit.value, key: "profile", values: [profile] });
    } catch (error) {
      toast(`Unit ${unit.value} gets no profile. ${sentence(error)}`, "bad");
    }
  }
  if (changes.length) await review("Use the SunSpec profiles", await getFile(), { changes });
}

/**
 * A unit that names no bus is on the only one. With a second bus, it has to name its own.
 * @param {Unit[]} units
 * @param {Section[]} sections
 * @returns {Change[]}
 */
function keptOnTheirBus(units, sections) {
  if (namesOf(sections, "bus").length !== 1) return [];
  return namesOf(sections, "unit").flatMap((name) => {
    const bus = units.find(({ unit }) => unit === Number(name))?.bus;
    const needsIt = bus && !valuesOf(sections, "unit", name, "bus").length;
    return needsIt ? [{ kind: "unit", name, key: "bus", values: [bus] }] : [];
  });
}

/**
 * Makes a row for each device that has no section yet.
 * @param {PageContext} context
 * @param {Section[]} sections
 * @param {string[]} profiles
 * @param {Scan} scan
 */
function deviceRows(context, sections, profiles, scan) {
  const holderOf = holders(context, sections);
  const named = namesOf(sections, "unit").map(Number);
  const used = new Set([...named, ...context.status.devices.flatMap((device) => device.units)]);
  /** @param {number} slave */
  const routeTo = (slave) =>
    context.units.find(({ bus, address }) => bus === scan.bus && address === slave)?.unit;
  const devices = [...scan.devices ?? [], ...(scan.known ?? []).map((slave) => ({ slave }))]
    .filter(({ slave }) => !named.includes(routeTo(slave) ?? NaN))
    .sort((a, b) => a.slave - b.slave);
  return devices.map((device) => {
    const { slave } = device, route = routeTo(slave);
    /** @param {number} id */
    const isSpare = (id) =>
      !used.has(id) && (id === slave || !devices.some((other) => other.slave === id));
    /** @param {number} id */
    const clashText = (id) =>
      id !== route && holderOf(id) ? `Unit ID ${id} is taken by ${holderOf(id)}.` : "";
    // The last resort is an ID that a bus merely covers, as with "units = 1-247".
    const id = route ?? suggestId(slave, (each) => isSpare(each) && !holderOf(each))
      ?? suggestId(slave, isSpare);
    used.add(id ?? NaN);
    const row = deviceRow(device, id, profiles, route === undefined ? clashText(slave) : "");
    row.unit.addEventListener("input", () => setText(row.note, clashText(row.unit.valueAsNumber)));
    return row;
  });
}

/**
 * @param {PageContext} context
 * @param {Scan} scan
 * @param {string} bus
 * @param {Row[]} rows
 */
async function add({ units, goOn }, scan, bus, rows) {
  const file = await getFile();
  const ids = new Set(namesOf(file.sections, "unit").map(Number));
  for (const { slave, unit } of rows) {
    if (!unit.value || ids.has(unit.valueAsNumber)) {
      throw new Error(`slave ${slave} needs a unit ID that nothing else has`);
    }
    ids.add(unit.valueAsNumber);
  }
  if (!scan.bus && namesOf(file.sections, "bus").includes(bus)) {
    throw new Error(`there is a bus ${bus} already`);
  }
  const changes = [
    ...scan.bus ? [] : [...keptOnTheirBus(units, file.sections), ...busChanges(scan, bus)],
    ...rows.flatMap((row) => unitChanges(scan, bus, row)),
  ];
  if (!await review("Add the devices", file, { changes })) return;
  await addSunspecProfiles(rows.filter(({ profile }) => profile.value === SUNSPEC));
  const next = rows.find(({ profile }) => profile.value === TABLE);
  goOn(next ? `#/setup/profile/${next.unit.value}` : "#/setup");
}

/**
 * @param {PageContext} context
 * @param {Section[]} sections
 * @param {string[]} profiles
 * @param {Scan} scan
 */
export function foundCard(context, sections, profiles, scan) {
  const rows = deviceRows(context, sections, profiles, scan), trouble = complaints();
  if (!rows.length) return h("p", { class: "banner" }, "Every device here has been added already.");
  const value = scan.bus ?? freeName(namesOf(sections, "bus"), scan.target?.host ? "net" : "line");
  const naming = h("input", { id: "bus-name", required: true, value });
  const addTicked = () =>
    add(context, scan, naming.value.trim(), rows.filter(({ tick }) => tick.checked));
  return form("card", () => trouble.watch(addTicked), h("h2", {}, "Tick the devices to add"),
    !scan.bus && h("div", { class: "fields" }, field("Name of the new bus", naming)),
    h("div", { class: "rows" }, ...rows.map(({ element }) => element)), trouble.element,
    h("div", { class: "tools" }, h("button", { id: "add", class: "primary" }, "Review")));
}
