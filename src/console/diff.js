// The difference between two texts, by lines.

import { h } from "./dom.js";

const CONTEXT_LINES = 2;
const CELLS_MAX = 4e6; // Beyond this, all between the first and the last change counts as new.

/** @typedef {{mark: " " | "-" | "+", text: string}} Step */

/**
 * @param {Step["mark"]} mark
 * @param {string[]} lines
 */
function marked(mark, lines) {
  return lines.map((text) => ({ mark, text }));
}

/**
 * @param {string[]} former
 * @param {string[]} fresh
 * @returns {Step[]}
 */
function shortestSteps(former, fresh) {
  const width = fresh.length + 1;
  if (former.length * width > CELLS_MAX) return [...marked("-", former), ...marked("+", fresh)];
  const common = new Uint32Array((former.length + 1) * width); // from each pair of lines onwards
  for (let i = former.length - 1; i >= 0; i--) {
    for (let j = fresh.length - 1, at = i * width + j; j >= 0; j--, at--) {
      common[at] = former[i] === fresh[j] ? common[at + width + 1] + 1
        : Math.max(common[at + width], common[at + 1]);
    }
  }
  /** @type {Step[]} */
  const steps = [];
  let i = 0, j = 0;
  while (i < former.length && j < fresh.length) {
    const at = i * width + j;
    const mark = former[i] === fresh[j] ? " " : common[at + width] >= common[at + 1] ? "-" : "+";
    steps.push({ mark, text: mark === "+" ? fresh[j] : former[i] });
    if (mark !== "+") i++;
    if (mark !== "-") j++;
  }
  return [...steps, ...marked("-", former.slice(i)), ...marked("+", fresh.slice(j))];
}

/**
 * @param {string[]} former
 * @param {string[]} fresh
 */
function stepsBetween(former, fresh) {
  const shorter = Math.min(former.length, fresh.length);
  let head = 0, tail = 0;
  while (head < shorter && former[head] === fresh[head]) head++;
  while (head + tail < shorter
    && former[former.length - 1 - tail] === fresh[fresh.length - 1 - tail]) tail++;
  return [
    ...marked(" ", former.slice(0, head)),
    ...shortestSteps(former.slice(head, former.length - tail),
      fresh.slice(head, fresh.length - tail)),
    ...marked(" ", former.slice(former.length - tail)),
  ];
}

/** @param {string} text */
function linesOf(text) {
  return text.replace(/\n$/, "").split("\n");
}

/**
 * Shows the changed lines, those around them, and the header of each section that has one.
 * @param {string} former
 * @param {string} fresh
 */
export function difference(former, fresh) {
  const steps = stepsBetween(linesOf(former), linesOf(fresh));
  const shown = new Set();
  let header = -1;
  steps.forEach(({ mark, text }, index) => {
    if (/^\s*\[/.test(text)) header = index;
    if (mark === " ") return;
    shown.add(header);
    for (let near = index - CONTEXT_LINES; near <= index + CONTEXT_LINES; near++) shown.add(near);
  });
  const element = h("div", { class: "lines difference", tabindex: 0 });
  steps.forEach(({ mark, text }, index) => {
    const tag = mark === "+" ? "ins" : mark === "-" ? "del" : "span";
    if (shown.has(index)) element.append(h(tag, {}, `${mark} ${text}`));
    else if (shown.has(index - 1)) element.append(h("span", {}, "  \u2026"));
  });
  return element;
}
