// The form for one section. Its fields come from the gateway's own table of options.

import { button, field, form, h, heading, select } from "./dom.js";
import { complaints, freeName, getFile, isSection, namesOf, review, valuesOf } from "./review.js";

/** @type {Record<string, string>} */
const NOUNS = { bus: "bus", unit: "unit", listen: "listener", client: "rule", mqtt: "MQTT broker" };

/** @typedef {{row: FormKey, former: string[], input: HTMLElement & {value: string}}} Entry */

/**
 * @param {Entry} entry
 */
function typed({ input }) {
  return input.value.split("\n").map((line) => line.trim()).filter(Boolean);
}

/**
 * @param {FormKey} row
 * @param {string[]} values
 * @param {string[]} suggestions
 */
function inputFor({ key, choices, repeats, default: initial }, values, suggestions) {
  const traits = { id: `key-${key}`, placeholder: initial ?? undefined };
  if (choices.length) {
    const all = [...new Set([...choices, ...values])];
    return select({ id: traits.id }, [["", initial ? `default: ${initial}` : "default"], ...all],
      values[0] ?? "");
  }
  const element = repeats && values.length > 1 ? h("textarea", { ...traits, rows: values.length })
    : h("input", { ...traits, list: suggestions.length > 0 && `list-${key}`, autocomplete: "off" });
  element.spellcheck = false;
  element.value = values.join("\n");
  return element;
}

/**
 * Whether a key means anything with what the other fields hold.
 * @param {FormKey} row
 * @param {(key: string) => string} valueOf
 */
function applies({ key, needs }, valueOf) {
  const protocol = valueOf("protocol"), isSerial = Boolean(valueOf("device"));
  const isNetwork = Boolean(valueOf("connect") || valueOf("bind"));
  if (needs === "serial") return isSerial || (key === "device" && !isNetwork);
  if (needs === "tcp") return isNetwork && ["", "tcp", "udp", "tls"].includes(protocol);
  if (needs === "solarman") return protocol === needs;
  return !needs || !isSerial;
}

/**
 * @param {Section[]} sections
 * @param {Unit[]} units
 * @param {string} kind
 */
function suggestName(sections, units, kind) {
  if (kind === "unit") return freeName(units.map(({ unit }) => String(unit)), "");
  const stem = { bus: "line", listen: "tcp", client: "masters" }[kind];
  return stem ? freeName(namesOf(sections, kind), stem) : "";
}

/**
 * The first rule would shut out every master that it does not name, and the console too.
 * @param {Section[]} sections
 * @returns {Change[]}
 */
function consoleRule(sections) {
  return namesOf(sections, "client").length ? []
    : [{ kind: "client", name: "console", key: "listen", values: ["http"] }];
}

/**
 * @param {PageContext} context
 * @param {ConfigFile} file
 * @param {Choices} choices
 * @param {string} kind
 * @param {string} [name] Without it, the section is a new one.
 * @returns {Page}
 */
export function sectionPage({ units, goOn }, { sections }, { forms, ports, profiles }, kind, name) {
  /** @type {Record<string, string[]>} */
  const suggestions = {
    device: ports.map(({ path }) => path), profile: profiles, bus: namesOf(sections, "bus"),
    listen: [...namesOf(sections, "listen"), "http", "mqtt"],
    baud: ["9600", "19200", "38400", "57600", "115200"], format: ["8N1", "8E1", "8O1", "8N2"],
  };
  const entries = forms[kind].map((row) => {
    const former = name === undefined ? [] : valuesOf(sections, kind, name, row.key);
    const offered = suggestions[row.key] ?? [], input = inputFor(row, former, offered);
    const element = h("div", {}, field(row.key, input), h("small", {}, row.help),
      h("datalist", { id: `list-${row.key}` }, ...offered.map((value) => h("option", { value }))));
    return { row, former, input, element };
  });
  /** @param {string} key */
  const valueOf = (key) => entries.find(({ row }) => row.key === key)?.input.value.trim() ?? "";
  function showFitting() {
    for (const { row, input, element } of entries) {
      element.hidden = !input.value && !applies(row, valueOf);
    }
  }
  const bind = entries.find(({ row }) => row.key === "bind");
  if (name === undefined && kind === "listen" && bind) bind.input.value = "0.0.0.0:502";
  showFitting();

  const naming = h("input",
    { id: "name", required: true, value: suggestName(sections, units, kind) });
  const password = h("input", { id: "password", type: "password", autocomplete: "new-password" });
  const title = name === undefined ? `Add ${kind === "mqtt" ? "an" : "a"} ${NOUNS[kind]}`
    : `Change ${NOUNS[kind]} ${name}`;
  const trouble = complaints();

  // Only the keys that were changed here are sent, so another editor's work stays.
  async function save() {
    const file = await getFile(), section = { kind, name: name ?? naming.value.trim() };
    if (name === undefined && file.sections.some((each) => isSection(each, kind, section.name))) {
      throw new Error(`there is a ${NOUNS[kind]} ${section.name} already`);
    }
    const changes = entries.filter((entry) => typed(entry).join("\n") !== entry.former.join("\n"))
      .map((entry) => ({ ...section, key: entry.row.key, values: typed(entry) }));
    const isRule = kind === "client" && section.name !== "console";
    const proposal = {
      changes: [section, ...changes, ...isRule ? consoleRule(file.sections) : []],
      password: password.value || undefined,
    };
    if (await review(title, file, proposal)) goOn("#/setup");
  }
  async function remove() {
    const changes = [{ kind, name, delete: true }];
    if (await review(`Remove ${NOUNS[kind]} ${name}`, await getFile(), { changes })) {
      goOn("#/setup");
    }
  }
  const element = form("card", () => trouble.watch(save),
    h("div", { class: "fields" },
      name === undefined && kind !== "mqtt" && field(kind === "unit" ? "Unit ID" : "Name", naming),
      ...entries.map((entry) => entry.element),
      kind === "mqtt" && h("div", {}, field("password", password),
        h("small", {}, "Leave this empty to keep the stored password."))),
    trouble.element,
    h("div", { class: "tools" }, h("button", { class: "primary" }, "Review"),
      name !== undefined && button("Remove", () => trouble.watch(remove)),
      h("a", { href: "#/setup" }, "Back")));
  element.addEventListener("input", showFitting);
  return {
    title,
    lasts: true,
    element: h("div", { class: "setup" }, heading(title,
      "An empty field keeps its default. The other keys are under \u201CEdit as text\u201D."),
    element),
  };
}
