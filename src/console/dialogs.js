// Questions and passing messages.

import { button, byId, form, h } from "./dom.js";

const TOASTS_MAX = 3;
const TOAST_MS = 3000;

/**
 * True if the user agrees. Without a field to fill in, the focus starts on Cancel, so that pressing
 * Enter twice starts nothing.
 * @param {string} title
 * @param {string} action The label of the button that agrees.
 * @param {import("./dom.js").Child[]} children
 * @returns {Promise<boolean>}
 */
export function ask(title, action, ...children) {
  const dialog = h("dialog", { "aria-label": title });
  dialog.append(form("", () => dialog.close("agreed"),
    h("h2", {}, title),
    ...children,
    h("footer", {}, button("Cancel", () => dialog.close()),
      h("button", { class: "primary" }, action))));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => {
    dialog.remove();
    resolve(dialog.returnValue === "agreed");
  }));
}

/** A question must not outlive the page that asked it. */
export function cancelQuestions() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

export function startWarning() {
  return h("p", { class: "banner warn" },
    "This may start a motor or other equipment. Make sure that nobody is at risk.");
}

/**
 * Bad news stays until it is dismissed, or pushed out by more.
 * @param {string} text
 * @param {"good" | "bad"} tone
 */
export function toast(text, tone) {
  const toasts = byId("toasts");
  const element = h("div", { class: `toast ${tone}` }, h("span", {}, text));
  if (tone === "good") setTimeout(() => element.remove(), TOAST_MS);
  else element.append(button("Dismiss", () => element.remove()));
  toasts.querySelector(".good")?.remove();
  if (toasts.children.length === TOASTS_MAX) toasts.firstChild?.remove();
  toasts.append(element);
}
