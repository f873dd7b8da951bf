// Reading and writing by number, and the loopback test.

import { get } from "./api.js";
import { ask, startWarning } from "./dialogs.js";
import { button, card, field, form, h } from "./dom.js";
import { sentence, timeOfDay, unitName } from "./words.js";

const NUMBER = "(0[xX][0-9a-fA-F]+|[0-9]+)";
const TABLES = {
  holding: "Holding registers",
  input: "Input registers",
  coil: "Coils",
  discrete: "Discrete inputs",
};

/** @param {number} word */
function hex(word) {
  return `0x${word.toString(16).toUpperCase().padStart(4, "0")}`;
}

/** @param {{table: string, address: number, values: number[]}} answer */
function valuesTable({ table, address, values }) {
  const holdsBits = table === "coil" || table === "discrete";
  const titles = holdsBits ? ["Address", "Value"] : ["Address", "Value", "Signed", "Hex"];
  const rows = values.map((value, i) => {
    const cells = [address + i, value, (value << 16) >> 16, hex(value)].slice(0, titles.length);
    return h("tr", {}, ...cells.map((cell) => h("td", { class: "number" }, String(cell))));
  });
  return h("div", { class: "scroll", tabindex: 0 }, h("table", {},
    h("thead", {}, h("tr", {}, ...titles.map((title) => h("th", { class: "number" }, title)))),
    h("tbody", {}, ...rows)));
}

/**
 * @param {import("./writer.js").Writer} writer
 * @param {Profile | null} profile
 * @param {AbortSignal} signal
 */
export function registersCard(writer, profile, signal) {
  const table = h("select", { name: "table" },
    ...Object.entries(TABLES).map(([value, label]) => h("option", { value }, label)));
  const address = h("input", { name: "address", required: true, pattern: NUMBER, value: 0 });
  const count = h("input",
    { name: "count", type: "number", required: true, min: 1, max: 2000, value: profile ? 1 : 10 });
  const values = h("input", {
    name: "values", required: true, autocomplete: "off", placeholder: "Such as 100, 0x1F, -2",
    pattern: ` *(-[0-9]+|${NUMBER})([, ]+(-[0-9]+|${NUMBER}))* *`,
  });
  const result = h("div", { class: "result", "aria-live": "polite" },
    h("p", { class: "hint" }, "Addresses count from 0, in decimal or 0x hexadecimal."));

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
    const query = `table=${table.value}&address=${Number(address.value)}&count=${count.value}`;
    fetchInto(`registers?${query}`, (answer) =>
      [h("p", { class: "hint" }, `Read once, at ${timeOfDay(Date.now())}.`), valuesTable(answer)]);
  }

  function testLoopback() {
    fetchInto("loopback", ({ elapsed_ms }) =>
      [h("p", { class: "banner good" }, `Loopback passed in ${Math.round(elapsed_ms)} ms.`)]);
  }

  // Nothing is read back unasked: reading some registers has effects of its own.
  async function write() {
    if (!address.reportValidity()) return;
    const numbers = values.value.trim().split(/[, ]+/).map(Number);
    const body = { table: table.value, address: Number(address.value), values: numbers };
    const label = `${body.table} ${body.address}`;
    const mayStart = !profile ||
      [...profile.points, ...profile.commands].some(({ motor }) => motor === "start");
    const agreed = await ask(`${unitName(writer.unit)}: write ${label}?`, "Write",
      mayStart && startWarning(),
      h("p", {}, `This writes ${numbers.join(", ")} as it is, with no check of its range.`));
    if (agreed && await writer.write({ label }, "PUT", "registers", body)) {
      result.replaceChildren(h("p", { class: "banner good" },
        `Wrote ${numbers.join(", ")} to ${label} at ${timeOfDay(Date.now())}.`));
    }
  }

  const writing = form("fields", write, field("Values to write at this address", values),
    h("button", {}, "Write"));
  table.addEventListener("change", () => {
    writing.hidden = table.value !== "holding" && table.value !== "coil";
  });
  const element = card("Registers", [profile?.loopback && button("Loopback test", testLoopback)],
    form("fields", read, field("Table", table), field("Address", address), field("Count", count),
      h("button", {}, "Read")),
    writer.allowed && writing, result);
  element.classList.add("registers");
  return element;
}
