import { download } from "./dom.js";

/**
 * Text that a spreadsheet would take for a formula gets an apostrophe before it.
 * @param {string | number | null} value
 */
function cell(value) {
  if (typeof value !== "string") return String(value ?? "");
  return `"${value.replace(/^(?=\s*[=+\-@]|[\t\r])/, "'").replace(/"/g, '""')}"`;
}

/**
 * @param {string} name
 * @param {(string | number | null)[][]} rows
 */
export function downloadCsv(name, rows) {
  const lines = rows.map((row) => `${row.map(cell).join(",")}\r\n`);
  download(name, new Blob(["\uFEFF", ...lines], { type: "text/csv" }));
}
