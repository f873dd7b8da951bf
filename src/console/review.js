// Every change of the file goes this way: the gateway tries it, the user sees the difference, and
// only then is it saved.

import { configure, get, problemsOf, statusOf } from "./api.js";
import { ask, toast } from "./dialogs.js";
import { difference } from "./diff.js";
import { h } from "./dom.js";
import { capitalized } from "./words.js";

/**
 * @param {AbortSignal} [signal]
 * @returns {Promise<ConfigFile>}
 */
export function getFile(signal) {
  return get("config/file", signal);
}

/**
 * A header may stand several times in a file.
 * @param {Section[]} sections
 * @param {string} kind
 * @param {string} name
 * @param {string} key
 */
export function valuesOf(sections, kind, name, key) {
  return sections.filter((section) => isSection(section, kind, name))
    .flatMap(({ entries }) => entries.filter((entry) => entry.key === key))
    .map(({ value }) => value);
}

/**
 * @param {Section} section
 * @param {string} kind
 * @param {string} name
 */
export function isSection(section, kind, name) {
  return section.kind === kind
    && (kind === "unit" ? Number(section.name) === Number(name) : section.name === name);
}

/**
 * @param {Section[]} sections
 * @param {string} kind
 */
export function namesOf(sections, kind) {
  return [...new Set(sections.filter((each) => each.kind === kind).map(({ name }) => name))];
}

/**
 * @param {string[]} taken
 * @param {string} stem
 */
export function freeName(taken, stem) {
  let number = 1;
  while (taken.includes(`${stem}${number}`)) number++;
  return `${stem}${number}`;
}

/**
 * Returns true if the change is in force, and false if the user has cancelled. A refusal is thrown.
 * @param {string} title
 * @param {ConfigFile} file What the user had before their eyes.
 * @param {Proposal} proposal
 */
export async function review(title, { text: former, version }, proposal) {
  /** @type {{text: string, warnings: LineProblem[], cautions: string[]}} */
  const { text, warnings, cautions } = await configure("POST", "preview", { ...proposal, version });
  const { password } = proposal;
  if (text === former && !password) {
    toast("Nothing has changed.", "good");
    return false;
  }
  const agrees = await ask(title, cautions.length ? "Save all the same" : "Save",
    ...cautions.map((caution) => h("p", { class: "banner bad", role: "alert" }, caution)),
    ...warnings.map((warning) => h("p", { class: "banner warn" }, capitalized(warning.text))),
    text !== former && difference(former, text),
    password && h("p", {}, "The password is stored in a file of its own, and is never shown."));
  if (!agrees) return false;
  await configure("PUT", "file", { text, version, password });
  toast("The change is saved and in force.", "good");
  return true;
}

/** A place on a page for what went wrong. */
export function complaints() {
  const element = h("div", { class: "stack", role: "alert", hidden: true });
  return {
    element,
    /**
     * Runs `act`, and shows why it failed if it does.
     * @param {() => Promise<unknown>} act
     */
    async watch(act) {
      element.hidden = true;
      try {
        await act();
      } catch (error) {
        const isStale = statusOf(error) === 409 && /file has changed/.test(String(error));
        const texts = isStale ? ["Somebody else has changed the file. Load this page again."]
          : problemsOf(error).map(({ text }) => capitalized(text));
        element.replaceChildren(...texts.map((text) => h("p", { class: "banner bad" }, text)));
        element.hidden = false;
        element.scrollIntoView({ block: "nearest" });
      }
    },
  };
}
