// The overview's tables, and the view that decides which of their rows are shown.

import { card, h } from "./dom.js";
import { percent, unitAt } from "./words.js";

/** @typedef {import("./dom.js").Child} Child */

const ROWS_FOLDED = 5;

/**
 * A column's look is "number", "extra" (left out on a phone), both or neither.
 * @template Row
 * @param {Row[]} rows
 * @param {string} empty
 * @param {[title: string, look: string, cell: (row: Row) => Child][]} columns
 */
export function table(rows, empty, columns) {
  if (rows.length === 0) return h("p", { class: "empty" }, empty);
  const titles = columns.map(([title, look]) => h("th", { class: look }, title));
  return h("table", {}, h("thead", {}, h("tr", {}, ...titles)),
    h("tbody", {}, ...rows.map((row) =>
      h("tr", {}, ...columns.map(([, look, cell]) => h("td", { class: look }, cell(row)))))));
}

/**
 * @param {Child} main
 * @param {Child} detail
 */
export function twoLines(main, detail) {
  return h("div", { class: "name" }, main, detail && h("small", {}, detail));
}

/** @param {Counters[]} counters */
export function hitRate(counters) {
  const hits = counters.reduce((sum, each) => sum + each.cache_hits, 0);
  const reads = counters.reduce((sum, each) => sum + each.cache_misses, hits);
  return reads ? percent(hits / reads) : "\u2014";
}

/** What the user has asked to see. A search shows every row that it finds. */
export class View {
  /**
   * @param {Unit[]} units
   * @param {string} search
   * @param {boolean} showsAll
   */
  constructor(units, search, showsAll) {
    this.units = units;
    this.words = search.toLowerCase().split(/\s+/).filter(Boolean);
    this.isSearch = this.words.length > 0;
    this.folds = !showsAll && !this.isSearch;
  }

  /**
   * True if each word of the search is in one of the texts. A number must be there whole, so that
   * 1 does not find units 10 to 19.
   * @param {(string | number | null | undefined)[]} texts
   */
  finds(...texts) {
    const text = texts.join(" ").toLowerCase(), parts = text.split(/[\s,;:()]+/);
    return this.words.every((word) =>
      /^\d+$/.test(word) ? parts.includes(word) : text.includes(word));
  }

  /**
   * @param {number} id
   * @param {(string | null)[]} more
   */
  findsUnit(id, ...more) {
    const unit = this.units.find((each) => each.unit === id);
    return this.finds(`unit ${id}`, unit?.name, unit?.model, unit?.bus, ...more);
  }

  /**
   * @param {{bus: string, address: number, units?: number[]}} device
   * @param {(string | null)[]} more
   */
  findsDevice(device, ...more) {
    const place = `${device.bus}:${device.address}`;
    const ids = device.units ?? [unitAt(this.units, device)?.unit ?? -1];
    return this.finds(place, ...more) || ids.some((id) => this.findsUnit(id, place, ...more));
  }

  /**
   * A card with the first few rows, or all of them. It is hidden while it has none.
   * @template Row
   * @param {string} title
   * @param {Row[]} rows The most important come first.
   * @param {(rows: Row[]) => HTMLElement} draw
   * @param {boolean} [staysEmpty] It is hidden only during a search.
   */
  card(title, rows, draw, staysEmpty = false) {
    const shown = this.folds ? rows.slice(0, ROWS_FOLDED) : rows;
    const rest = shown.length < rows.length &&
      h("span", { class: "hint" }, `${shown.length} of ${rows.length}`);
    const element = card(title, [rest], draw(shown));
    element.hidden = rows.length === 0 && (this.isSearch || !staysEmpty);
    return element;
  }
}
