// Lines of configuration: those that the gateway advises, and those in force.

import { get } from "./api.js";
import { ask, toast } from "./dialogs.js";
import { button, card, h, heading, patch } from "./dom.js";
import { complaints, getFile, review } from "./review.js";

/**
 * A page that came by plain HTTP from another machine has no clipboard API.
 * @param {HTMLElement} source
 */
function copyButton(source) {
  return button("Copy", async () => {
    let copied = true;
    try {
      await navigator.clipboard.writeText(source.textContent ?? "");
    } catch {
      getSelection()?.selectAllChildren(source);
      copied = document.execCommand("copy");
    }
    toast(copied ? "Copied." : "The browser would not copy. The text is selected.",
      copied ? "good" : "bad");
  });
}

/**
 * @param {PageContext} context
 * @param {Status["advice"]} advice
 */
async function apply({ goOn }, advice) {
  const file = await getFile();
  const optional = advice.filter((line) => line.needs_consent)
    .map((line) => ({ line, tick: h("input", { type: "checkbox" }) }));
  if (optional.length && !await ask("These are for you to decide", "Go on",
    ...optional.map(({ line, tick }) => h("label", {}, tick,
      `[${line.section}] ${line.key} = ${line.value}`, h("small", {}, line.reason))))) return;
  const taken = [...advice.filter((line) => !line.needs_consent),
    ...optional.filter(({ tick }) => tick.checked).map(({ line }) => line)];
  if (await review("Apply the advice", file, { advice: taken })) goOn("#/");
}

/**
 * The card stays the same element, so that its buttons keep working.
 * @param {PageContext} context
 */
export function adviceCard(context) {
  /** @type {Status["advice"]} */
  let latest = [];
  const trouble = complaints();
  const text = h("pre", { class: "lines" });
  const consent = h("p", { class: "hint" },
    "A setting behind \u201C;\u201D is for you to decide. Remove the \u201C;\u201D to use it.");
  const element = card("Advice", [copyButton(text), context.maySetUp
    && button("Apply", () => trouble.watch(() => apply(context, latest)), "primary")],
  h("p", {}, context.maySetUp ? "The gateway suggests these lines for its configuration."
    : "Add these lines to the configuration, then reload."), text, consent, trouble.element);
  element.classList.add("advice");
  return {
    element,
    /** @param {Status["advice"]} advice */
    show(advice) {
      latest = advice;
      element.hidden = advice.length === 0;
      consent.hidden = !advice.some((line) => line.needs_consent);
      patch(text, advice.flatMap(({ section, key, value, reason, needs_consent }, index) => [
        new Text(section === advice[index - 1]?.section ? ""
          : `${index ? "\n" : ""}[${section}]\n`),
        h("span", {}, `; ${reason}\n`),
        new Text(`${needs_consent ? "; " : ""}${key} = ${value}\n`),
      ]));
    },
  };
}

/** @param {string[]} lines */
function sectionCards(lines) {
  return lines.join("\n").trim().split("\n\n").map((section) => {
    const [title, ...rest] = section.split("\n");
    const text = rest.join("\n").replace(/^ {2}/gm, "");
    return h("section", { class: title.startsWith("[") ? "card" : "card wide" },
      h("h2", {}, title), text && h("pre", { class: "lines" }, text));
  });
}

/**
 * @param {PageContext} context
 * @returns {Promise<Page>}
 */
export async function configurationPage({ signal, maySetUp }) {
  /** @type {{lines: string[], short_lines: string[]}} */
  const { lines, short_lines } = await get("config", signal);
  const sections = h("div", { class: "sections" }, ...sectionCards(short_lines));
  const defaults = h("input", { type: "checkbox" });
  defaults.addEventListener("change", () =>
    sections.replaceChildren(...sectionCards(defaults.checked ? lines : short_lines)));
  const way = maySetUp ? "open Set up" : "edit the file";
  const stale = h("p", { class: "banner bad" },
    "The last reload failed, so the file differs from the settings shown here. The log says why.");
  return {
    title: "Configuration",
    element: h("div", { class: "configuration" },
      heading("Configuration",
        `These settings are in force; secrets are left out. To change a setting, ${way}.`,
        h("label", {}, defaults, "Defaults too")),
      stale, sections),
    showStatus(status) {
      stale.hidden = !status.last_reload_failed;
    },
  };
}
