// Setting up: what the file holds, with a way to change each part.

import { get } from "./api.js";
import { button, card, download, h, heading, patch } from "./dom.js";
import { editorPage } from "./editor.js";
import { finderPage } from "./finder.js";
import { sectionPage } from "./forms.js";
import { profilePage } from "./importing.js";
import { complaints, getFile, namesOf, review, valuesOf } from "./review.js";
import { badge, stateOf } from "./words.js";

const BUS_FACTS = ["device", "connect", "bind", "protocol", "baud", "format"];

/**
 * @param {string} label
 * @param {string[]} path
 */
function link(label, ...path) {
  return h("a", { href: `#/setup/${path.map(encodeURIComponent).join("/")}` }, label);
}

/**
 * @param {import("./dom.js").Child} title
 * @param {(string | false | undefined)[]} facts
 * @param {import("./dom.js").Child[]} tools
 */
function row(title, facts, ...tools) {
  return h("div", { class: "row" },
    h("div", { class: "label" }, title, h("small", {}, facts.filter(Boolean).join(", "))),
    h("div", { class: "tools" }, ...tools));
}

/**
 * @param {HTMLElement[]} rows
 * @param {string} otherwise
 */
function list(rows, otherwise) {
  return rows.length ? h("div", { class: "rows" }, ...rows) : h("p", { class: "empty" }, otherwise);
}

/**
 * @param {Section[]} sections
 * @param {string} kind
 * @param {string[]} keys Their values describe a section.
 * @param {(name: string) => HTMLElement} [tool]
 */
function sectionRows(sections, kind, keys, tool) {
  return namesOf(sections, kind).map((name) =>
    row(name || "Broker", keys.flatMap((key) => valuesOf(sections, kind, name, key)),
      tool?.(name), link("Change", "change", kind, name)));
}

/**
 * @param {Section[]} sections
 * @param {Unit[]} units
 * @param {Status} status
 */
function unitRows(sections, units, status) {
  const named = new Set(namesOf(sections, "unit").map(Number));
  const asked = new Set(status.devices.flatMap((device) => device.units));
  return units.filter(({ unit }) => named.has(unit) || asked.has(unit)).map((unit) => {
    const id = String(unit.unit), [period] = valuesOf(sections, "unit", id, "poll");
    return row(unit.name ?? `Unit ${id}`, [
      `unit ${id}`, unit.bus !== null && `slave ${unit.address} on ${unit.bus}`,
      unit.model ?? "no profile", period && `polled every ${period.split(" ")[0]}`,
    ], badge(stateOf(status, unit)), h("a", { href: `#/unit/${id}` }, "Live values"),
    link("Profile", "profile", id), link("Change", "change", "unit", id));
  });
}

/**
 * @param {PageContext} context
 * @param {ConfigFile} file
 * @returns {Page}
 */
function homePage({ units, goOn }, file) {
  const { sections, previous } = file, trouble = complaints();
  const devices = h("div");
  /**
   * @param {string} title
   * @param {string} text
   */
  async function replace(title, text) {
    if (await review(title, file, { text })) goOn("#/setup");
  }
  const upload = h("input", { id: "upload", type: "file", hidden: true });
  upload.addEventListener("change", () => trouble.watch(async () => {
    const text = await upload.files?.[0]?.text();
    upload.value = "";
    if (text !== undefined) await replace("Replace the file", text);
  }));
  const brokers = sectionRows(sections, "mqtt", ["connect"]);
  return {
    title: "Set up",
    element: h("div", { class: "setup" },
      heading("Set up", "You see each change before it is saved.", previous !== null
        && button("Undo", () => trouble.watch(() => replace("Undo the last change", previous)))),
      trouble.element,
      card("1. Buses", [link("Find devices", "find"), link("Add by hand", "add", "bus")],
        list(sectionRows(sections, "bus", BUS_FACTS, (name) => link("Scan", "find", name)),
          "There is no serial line or network device yet. Start with \u201CFind devices\u201D.")),
      card("2. Devices", [link("Add by hand", "add", "unit")], devices),
      h("div", { class: "pair" },
        card("3. Where masters connect", [link("Add a listener", "add", "listen")],
          list(sectionRows(sections, "listen", ["bind", "device", "protocol"]),
            "No master can connect yet. Add a listener.")),
        card("4. Who may do what", [link("Add a rule", "add", "client")],
          list(sectionRows(sections, "client", ["from", "listen", "access"]),
            "Without rules, every master that can connect may read and write."))),
      h("div", { class: "pair" },
        card("5. MQTT", [!brokers.length && link("Turn on", "add", "mqtt")],
          list(brokers, "MQTT is off. It publishes the values of the devices that are polled.")),
        card("The whole file", [], h("div", { class: "tools" }, link("Edit as text", "text"),
          button("Download", () => download("mbgate.ini", new Blob([file.text]))),
          button("Upload", () => upload.click()), upload)))),
    showStatus(status) {
      patch(devices, [list(unitRows(sections, units, status), "No device has been added yet.")]);
    },
  };
}

/**
 * @param {PageContext} context
 * @param {string[]} path What follows "#/setup/".
 * @returns {Promise<Page>}
 */
export async function setupPage(context, [task, first = "", second = ""]) {
  if (!context.maySetUp) {
    throw new Error("this needs the set-up token, which \u201Csudo mbgate setup\u201D prints");
  }
  /** @type {[ConfigFile, Choices]} */
  const [file, choices] = await Promise.all(
    [getFile(context.signal), get("config/choices", context.signal)]);
  if (task === "text") return editorPage(context, file);
  if (task === "find") return finderPage(context, file, choices, first);
  if (task === "profile") return profilePage(context, choices, Number(first));
  if (task === "add" && choices.forms[first]) return sectionPage(context, file, choices, first);
  if (task === "change" && choices.forms[first]) {
    return sectionPage(context, file, choices, first, second);
  }
  return homePage(context, file);
}
