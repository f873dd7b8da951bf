// A unit's profile: built in, or from a register table, from SunSpec or from a file.

import { configure } from "./api.js";
import { button, card, field, h, heading, select } from "./dom.js";
import { complaints, getFile, review } from "./review.js";
import { capitalized } from "./words.js";

/**
 * No answer is ticked beforehand, since a wrong one gives wrong values.
 * @param {Question} question
 * @param {number} index
 */
function questionBox({ line, text, example, answers }, index) {
  return h("fieldset", {}, h("legend", {}, capitalized(text)),
    example && h("pre", { class: "lines" }, `Line ${line}: ${example}`),
    ...answers.map(({ option, value, meaning }) => h("label", {},
      h("input", { type: "radio", name: `question-${index}`, value: `${option} ${value ?? ""}` }),
      capitalized(meaning ?? value ?? option), h("small", {}, `${option} ${value ?? ""}`))));
}

/** @param {Imported} result */
function findings({ columns = [], notes = [] }) {
  return [
    ...notes.map(({ line, count, text }) => h("p", { class: "banner" }, capitalized(text),
      line > 0 && h("small", {}, `Line ${line}${count > 1 ? ` and ${count - 1} more` : ""}`))),
    columns.length > 0 && h("details", {}, h("summary", {}, "How the columns were understood"),
      h("pre", { class: "lines" }, columns.map(({ number, header, role, reason }) =>
        `${number}. ${header}: ${role ?? `not used (${reason ?? "unknown"})`}`).join("\n"))),
  ];
}

/**
 * @param {PageContext} context
 * @param {Choices} choices
 * @param {number} unit
 * @returns {Page}
 */
export function profilePage({ goOn }, { profiles }, unit) {
  const trouble = complaints(), outcome = h("div", { class: "stack" });
  const builtIn = select({ id: "built-in" }, profiles);
  const writable = h("input", { id: "writable", type: "checkbox" });
  const table = h("input", { id: "table", type: "file", accept: ".csv,.tsv,.txt" });
  const ready = h("input", { id: "profile-file", type: "file", accept: ".ini" });
  const options = h("textarea", { id: "options", rows: 3, placeholder: "--numbering wire" });

  /** @param {string} profile */
  async function use(profile) {
    const changes = [{ kind: "unit", name: String(unit), key: "profile", values: [profile] }];
    if (await review("Use this profile", await getFile(), { changes })) goOn(`#/unit/${unit}`);
  }
  /** @param {Imported} result */
  function show(result) {
    const { profile, points, questions = [] } = result;
    const title = profile ? `The profile has ${points} points` : "The table leaves questions open";
    function answer() {
      const chosen = [...outcome.querySelectorAll("input")].filter((input) => input.checked);
      options.value = [options.value, ...chosen.map((input) => input.value)].join("\n").trim();
      return importTable();
    }
    outcome.replaceChildren(card(title, [],
      ...questions.map(questionBox), ...findings(result), h("div", { class: "tools" }, profile
        ? button("Use this profile", () => trouble.watch(() => use(profile)), "primary")
        : button("Go on", () => trouble.watch(answer), "primary"))));
    outcome.scrollIntoView({ block: "start" });
  }
  async function importTable() {
    const file = table.files?.[0];
    if (!file) throw new Error("choose a table first");
    const pairs = options.value.split("\n")
      .map((line) => line.trim().match(/^(\S+)\s*(.*)$/)?.slice(1)).filter(Boolean);
    // A table that is silent on access allows nothing, unless the user's own options say so.
    if (writable.checked) pairs.unshift(["--writable", ""], ["--access", "read-only"]);
    outcome.replaceChildren();
    const query = new URLSearchParams({ name: file.name, options: JSON.stringify(pairs) });
    show(await configure("POST", `import?${query}`, file));
  }
  async function askDevice() {
    outcome.replaceChildren();
    show(await configure("POST", "sunspec", { unit, writable: writable.checked }));
  }
  table.addEventListener("change", () => {
    options.value = ""; // Those were answers about another table.
    trouble.watch(importTable);
  });
  writable.addEventListener("change", () => outcome.replaceChildren());
  ready.addEventListener("change", () =>
    trouble.watch(async () => show(await configure("POST", "profiles", ready.files?.[0]))));
  return {
    title: `Profile of unit ${unit}`,
    lasts: true,
    element: h("div", { class: "setup" },
      heading(`Profile of unit ${unit}`, "It gives the registers their names and units.",
        h("a", { href: "#/setup" }, "Back")),
      h("div", { class: "pair" },
        card("Make one", [],
          h("label", {}, writable, "Allow writing, where the table or SunSpec does"),
          field("From the manual's register table, saved as CSV", table),
          h("details", {}, h("summary", {}, "Your answers, as options of mbgate import"),
            field("One on each line", options)),
          h("div", { class: "tools" }, button("Import again", () => trouble.watch(importTable)),
            button("Ask the device (SunSpec)", () => trouble.watch(askDevice)))),
        card("Take one that exists", [], field("Built in", builtIn),
          h("div", { class: "tools" },
            button("Use it", () => trouble.watch(() => use(builtIn.value)))),
          field("Or a profile file", ready))),
      trouble.element, outcome),
  };
}
