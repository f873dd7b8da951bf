// Reading and writing by number, and the loopback test.

import { get } from "./api.js";
import { ask, startWarning } from "./dialogs.js";
import { button, card, field, form, h, setText } from "./dom.js";
import { sentence, timeOfDay, unitName } from "./words.js";

const NUMBER = "(0[xX][0-9a-fA-F]+|[0-9]+)";
/** @type {Record<string, string>} */
const MANUAL_PREFIXES = { 0: "coil", 1: "discrete", 3: "input", 4: "holding" };
const TABLES = {
  auto: "Automatic",
  holding: "Holding registers",
  input: "Input registers",
  coil: "Coils",
  discrete: "Discrete inputs",
};
const VIEWS = {
  word: "16-bit",
  high: "32-bit and float, high word first",
  low: "32-bit and float, low word first",
};

/** @param {number} word */
function hex(word) {
  return `0x${word.toString(16).toUpperCase().padStart(4, "0")}`;
}

/**
 * As on the command line, a number such as 30001 is a manual's unless a table is given with it.
 * @param {string} table A key of TABLES.
 * @param {string} text
 */
function placeOf(table, text) {
  const [, prefix, digits] = text.match(/^([0134])(\d{4,5})$/) ?? [];
  const literal = { table: table === "auto" ? "holding" : table, address: Number(text) };
  if (!(Number(digits) >= 1 && Number(digits) <= 65536)) return { ...literal, note: "" };
  const manual = { table: MANUAL_PREFIXES[prefix], address: Number(digits) - 1 };
  const meaning = `${manual.table} ${manual.address}`;
  return table === "auto"
    ? { ...manual, note: `${text} is ${meaning}. For the address ${text} itself, choose a table.` }
    : { ...literal, note: `In most manuals ${text} means ${meaning}. For that, choose Automatic.` };
}

/** @typedef {{table: string, address: number, values: number[]}} Registers */

/** @param {number} value The fewest digits that give the same 32-bit float. */
function floatText(value) {
  for (let digits = 1; digits < 9; digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return String(short);
  }
  return String(Number(value.toPrecision(9)));
}

/**
 * @param {Registers} answer
 * @param {boolean} isLowFirst
 */
function pairRows({ address, values }, isLowFirst) {
  const pair = new DataView(new ArrayBuffer(4));
  return values.flatMap((word, i) => {
    if (i % 2) return [];
    if (i + 1 === values.length) return [[address + i, "\u2014", "\u2014", "half a value"]];
    pair.setUint16(isLowFirst ? 2 : 0, word);
    pair.setUint16(isLowFirst ? 0 : 2, values[i + 1]);
    return [[`${address + i}-${address + i + 1}`, pair.getUint32(0), pair.getInt32(0),
      floatText(pair.getFloat32(0))]];
  });
}

/**
 * @param {Registers} answer
 * @param {string} view A key of VIEWS.
 */
function grid(answer, view) {
  const { table, address, values } = answer;
  if (table === "coil" || table === "discrete") {
    return [["Address", "Value"], ...values.map((value, i) => [address + i, value])];
  }
  if (view !== "word") {
    return [["Addresses", "Value", "Signed", "Float"], ...pairRows(answer, view === "low")];
  }
  return [["Address", "Value", "Signed", "Hex"],
    ...values.map((value, i) => [address + i, value, (value << 16) >> 16, hex(value)])];
}

/**
 * Another view shows the same values, and reads nothing.
 * @param {Registers} answer
 * @param {HTMLSelectElement} view
 */
function valuesTable(answer, view) {
  const element = h("div", { class: "scroll", tabindex: 0 });
  /** @param {"th" | "td"} tag */
  const row = (tag) => (/** @type {(string | number)[]} */ cells) =>
    h("tr", {}, ...cells.map((cell) => h(tag, { class: "number" }, String(cell))));
  function draw() {
    const [titles, ...rows] = grid(answer, view.value);
    element.replaceChildren(
      h("table", {}, h("thead", {}, row("th")(titles)), h("tbody", {}, ...rows.map(row("td")))));
  }
  view.onchange = draw;
  draw();
  return element;
}

/**
 * @param {import("./writer.js").Writer} writer
 * @param {Profile | null} profile
 * @param {AbortSignal} signal
 */
export function registersCard(writer, profile, signal) {
  const table = h("select", { name: "table" },
    ...Object.entries(TABLES).map(([value, label]) => h("option", { value }, label)));
  const view = h("select", { name: "view" },
    ...Object.entries(VIEWS).map(([value, label]) => h("option", { value }, label)));
  const address = h("input", { name: "address", required: true, pattern: NUMBER, value: 0 });
  const count = h("input",
    { name: "count", type: "number", required: true, min: 1, max: 2000, value: profile ? 1 : 10 });
  const values = h("input", {
    name: "values", required: true, autocomplete: "off", placeholder: "Such as 100, 0x1F, -2",
    pattern: ` *(-[0-9]+|${NUMBER})([, ]+(-[0-9]+|${NUMBER}))* *`,
  });
  const result = h("div", { class: "result", "aria-live": "polite" },
    h("p", { class: "hint" }, "Addresses count from 0, in decimal or 0x hexadecimal. With the " +
      "table set to Automatic, you can also type a number from a device's manual, such as 30001. " +
      "Any other number is then read as a holding register."));
  const meaning = h("p", { class: "banner meaning", role: "status", hidden: true });
  const place = () => placeOf(table.value, address.value);

  /**
   * @param {string} path
   * @param {(answer: any) => Node[]} describe
   */
  async function fetchInto(path, describe) {
    try {
      result.replaceChildren(...describe(await get(`units/${writer.unit.unit}/${path}`, signal)));
    } catch (error) {
      result.replaceChildren(h("p", { class: "banner bad" }, sentence(error)));
    }
  }

  function read() {
    const asked = place();
    const query = `table=${asked.table}&address=${asked.address}&count=${count.value}`;
    fetchInto(`registers?${query}`, (answer) => [
      h("p", { class: "hint" },
        `Read once from ${asked.table} ${asked.address}, at ${timeOfDay(Date.now())}.`),
      valuesTable(answer, view),
    ]);
  }

  function testLoopback() {
    fetchInto("loopback", ({ elapsed_ms }) =>
      [h("p", { class: "banner good" }, `Loopback passed in ${Math.round(elapsed_ms)} ms.`)]);
  }

  // Nothing is read back unasked: reading some registers has effects of its own.
  async function write() {
    if (!address.reportValidity()) return;
    const numbers = values.value.trim().split(/[, ]+/).map(Number);
    const body = { table: place().table, address: place().address, values: numbers };
    const label = `${body.table} ${body.address}`;
    const mayStart = !profile ||
      [...profile.points, ...profile.commands].some(({ motor }) => motor === "start");
    const agreed = await ask(`${unitName(writer.unit)}: write ${label}?`, "Write",
      writer.barWarning(), mayStart && startWarning(), place().note && h("p", {}, place().note),
      h("p", {}, `This writes ${numbers.join(", ")} as it is, with no check of its range.`));
    if (agreed && await writer.write({ label }, "PUT", "registers", body)) {
      result.replaceChildren(h("p", { class: "banner good" },
        `Wrote ${numbers.join(", ")} to ${label} at ${timeOfDay(Date.now())}.`));
    }
  }

  const writing = form("fields", write, field("Values to write at this address", values),
    h("button", {}, "Write"));
  const viewing = field("Show as", view);
  view.addEventListener("change", () => {
    if (view.value !== "word" && count.value === "1") count.value = "2";
  });
  function showPlace() {
    const { table: name, note } = place();
    viewing.hidden = name === "coil" || name === "discrete";
    writing.hidden = name !== "holding" && name !== "coil";
    setText(meaning, note);
    meaning.hidden = !note;
  }
  table.addEventListener("change", showPlace);
  address.addEventListener("input", showPlace);
  const element = card("Registers", [profile?.loopback && button("Loopback test", testLoopback)],
    form("fields", read, field("Table", table), field("Address", address), field("Count", count),
      h("button", {}, "Read")),
    meaning, viewing,
    writer.allowed && writing, result);
  element.classList.add("registers");
  return element;
}
