// What is wrong, in the gateway's own words: the lines that `mbgate status` marks with "!".

import { h } from "./dom.js";
import { badge, capitalized } from "./words.js";

/** @param {Problem[]} problems Errors come first. */
function toneOf(problems) {
  return problems[0].severity === "error" ? "bad" : "warn";
}

/**
 * The verdict on the whole gateway, for the top of every page.
 * @param {Status} status
 */
export function verdict({ problems, problems_omitted, requests }) {
  const count = problems.length + problems_omitted;
  if (count === 0) return badge(requests ? "well" : "unasked");
  return h("span", { class: `badge ${toneOf(problems)}` },
    h("span", {}, count === 1 ? "1 problem" : `${count} problems`));
}

/** @param {Problem} problem */
function problemItem(problem) {
  const unit = problem.kind === "bus" ? undefined : problem.units[0];
  return h("li", { class: `banner ${toneOf([problem])}` }, h("span", {}, capitalized(problem.text)),
    unit !== undefined && h("a", { href: `#/unit/${unit}` }, "Open"));
}

/** @param {Status} status */
export function problemList({ problems, problems_omitted, requests }) {
  const calm = requests ? "Nothing is wrong."
    : "Nothing is wrong so far, but no master has asked anything yet.";
  return h("ol", { class: "problems", "aria-label": "Problems" }, ...problems.map(problemItem),
    problems_omitted > 0 && h("li", { class: "banner warn" }, `And ${problems_omitted} more`),
    problems.length === 0 && h("li", { class: requests ? "banner calm good" : "banner calm" },
      calm));
}
