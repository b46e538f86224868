import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./paths.js";

/** The text of a file of the project. */
export const documentOf = (path) => readFileSync(join(ROOT, path), "utf8");

/** The rows of the tables between a heading and the next, as lists of cells. A cell that is all code loses its ticks. */
export function rowsUnder(text, heading) {
  const section = text.split(/^#+ /m).find((section) => section.startsWith(`${heading}\n`));
  const rows = section.replace(/^\|.*\n\| -.*\n/gm, "").match(/^\|.*/gm);
  const cell = (text) => text.trim().replace(/^`([^`]*)`$/, "$1").replaceAll("\\|", "|");
  return rows.map((row) => row.split(/(?<!\\)\|/).slice(1, -1).map(cell));
}
