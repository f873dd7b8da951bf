// Charts of the readings since the page was opened: one for each unit of measure, on one time axis.

import { downloadCsv } from "./csv.js";
import { button, card, h, setText } from "./dom.js";
import { labelWithUnit, timeOfDay, valueText } from "./words.js";

const SAMPLES_MAX = 3600;
const SPANS_MINUTES = [1, 5, 30];
const COLOURS = 6;

/** @typedef {{time: number, values: (number | null)[]}} Sample */

// Its legend writes markup with inline styles, which the content security policy forbids.
Object.assign(Dygraph, { PLUGINS: [Dygraph.Plugins.Axes, Dygraph.Plugins.Grid] });

/** @param {string} name */
function themeColour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(name).trim();
}

class Chart {
  /**
   * @param {Point[]} points All of the trend's.
   * @param {number[]} columns Those to draw.
   * @param {number} firstColour
   */
  constructor(points, columns, firstColour) {
    this.points = columns.map((column) => points[column]);
    this.columns = columns;
    this.colours = columns.map((_, i) => `series-${(firstColour + i) % COLOURS}`);
    this.cursor = h("span", { class: "cursor" });
    this.plot = h("div", { class: "plot" });
    /** @type {Dygraph | undefined} */
    this.graph = undefined;
    const keys = this.points.map((point, i) =>
      h("span", { class: `key ${this.colours[i]}` }, labelWithUnit(point)));
    this.element = h("figure", {}, h("figcaption", {}, ...keys, this.cursor), this.plot);
  }

  /**
   * @param {number} time
   * @param {{yval: number}[]} hits
   */
  showCursor(time, hits) {
    const values = hits.map(({ yval }, i) => valueText(this.points[i], { value: yval }));
    setText(this.cursor, `${timeOfDay(time)} \u2003${values.join(" / ")}`);
  }

  /**
   * @param {Sample[]} samples
   * @param {[number, number]} dateWindow
   */
  draw(samples, dateWindow) {
    if (samples.length === 0 || !this.plot.isConnected) return;
    const file = samples.map(({ time, values }) =>
      [new Date(time), ...this.columns.map((column) => values[column])]);
    const options = {
      dateWindow,
      colors: this.colours.map((name) => themeColour(`--${name}`)),
      gridLineColor: themeColour("--line"),
      axisLineColor: themeColour("--line"),
    };
    this.graph?.updateOptions({ ...options, file });
    this.graph = this.graph ?? new Dygraph(this.plot, file, {
      ...options,
      labels: ["time", ...this.columns.map(String)],
      interactionModel: {},
      includeZero: true,
      strokeWidth: 2,
      gridLineWidth: 1,
      yRangePad: 6,
      axisLabelFontSize: 11,
      stepPlot: this.points.every(({ kind }) => kind === "bool"),
      axes: {
        x: { drawGrid: false, pixelsPerLabel: 80 },
        y: { axisLabelWidth: 38, pixelsPerLabel: 18 },
      },
      highlightCallback: (/** @type {Event} */ _, /** @type {number} */ time,
        /** @type {{yval: number}[]} */ hits) => this.showCursor(time, hits),
      unhighlightCallback: () => setText(this.cursor, ""),
    });
  }
}

export class Trend {
  /**
   * @param {Unit} unit
   * @param {Point[]} points
   * @param {AbortSignal} signal
   */
  constructor(unit, points, signal) {
    this.points = points.filter((point) => point.kind !== "text");
    /** @type {Sample[]} */
    this.samples = [];
    /** @type {Chart[]} */
    this.charts = [];
    this.area = h("div", { class: "charts" });
    this.span = h("select", { "aria-label": "Time span", change: () => this.draw() },
      ...SPANS_MINUTES.map((value) => h("option", { value }, `${value} min`)));
    this.boxes = this.points.map((point) =>
      h("input", { type: "checkbox", checked: point.trend, change: () => this.arrange() }));
    const choices = this.points.map(({ label }, i) => h("label", {}, this.boxes[i], label));
    this.element = card("Trend",
      [this.span, button("Export CSV", () => downloadCsv(`unit-${unit.unit}.csv`, this.table()))],
      this.area,
      h("details", {}, h("summary", {}, "Choose points"),
        h("div", { class: "choices" }, ...choices)));
    this.element.classList.add("trend");
    this.arrange();
    signal.addEventListener("abort", () => this.clear());
  }

  /** @param {Map<string, Reading>} readings */
  add(readings) {
    const values = this.points.map(({ name }) => readings.get(name)?.value ?? null);
    this.samples.push({ time: Date.now(), values: values.map((v) => v === null ? v : Number(v)) });
    if (this.samples.length > SAMPLES_MAX) this.samples.shift();
    this.draw();
  }

  /** Breaks the lines, so that none is drawn across a time of which nothing is known. */
  interrupt() {
    const last = this.samples[this.samples.length - 1];
    if (last?.values.some((value) => value !== null)) this.add(new Map());
    else this.draw();
  }

  chosen() {
    return [...this.points.keys()].filter((column) => this.boxes[column].checked);
  }

  clear() {
    for (const chart of this.charts.splice(0)) chart.graph?.destroy();
  }

  arrange() {
    this.clear();
    const chosen = this.chosen();
    let colour = 0;
    for (const unit of new Set(chosen.map((column) => this.points[column].unit))) {
      const columns = chosen.filter((column) => this.points[column].unit === unit);
      this.charts.push(new Chart(this.points, columns, colour));
      colour += columns.length;
    }
    this.area.replaceChildren(...this.charts.map((chart) => chart.element));
    this.draw();
  }

  draw() {
    const spanMs = Number(this.span.value) * 60000;
    const start = Math.max(Date.now() - spanMs, this.samples[0]?.time ?? 0), end = start + spanMs;
    const shown = this.samples.filter((_, i) => (this.samples[i + 1]?.time ?? end) >= start);
    for (const chart of this.charts) chart.draw(shown, [start, end]);
  }

  /** The chosen points, or all if none is. */
  table() {
    const chosen = this.chosen().length ? this.chosen() : [...this.points.keys()];
    const names = chosen.map((column) => labelWithUnit(this.points[column]));
    const rows = this.samples.map(({ time, values }) =>
      [new Date(time).toISOString(), ...chosen.map((column) => values[column])]);
    return [["Time", ...names], ...rows];
  }
}
