/** Measures and cuts text by the columns that it takes on a terminal. */

/** Characters that a terminal keeps together, with the columns that they take. */
type Grapheme = [text: string, columns: number];

/** East Asian wide and full-width forms, which no property of a regular expression covers. */
const WIDE_RANGES = "\\u1100-\\u115f\\u2e80-\\u303e\\u3041-\\ua4cf\\ua960-\\ua97f\\uac00-\\ud7a3\\uf900-\\ufaff" +
  "\\ufe10-\\ufe19\\ufe30-\\ufe6f\\uff01-\\uff60\\uffe0-\\uffe6\\u{20000}-\\u{3fffd}";

/** Compiled for the first name that is not ASCII. Intl.Segmenter takes too long to load. */
let patterns: { wide: RegExp; grapheme: RegExp } | undefined;

function graphemesOf(text: string): Grapheme[] {
  if (/^[ -~]*$/.test(text)) return [...text].map((character) => [character, 1]);
  patterns ??= {
    wide: new RegExp(`^[${WIDE_RANGES}\\p{Emoji_Presentation}]|\\ufe0f`, "u"),
    grapheme: /[\u{1f1e6}-\u{1f1ff}]{2}|.(?:\u200d\p{So}|[\p{Mn}\p{Me}\p{Cf}\u{1f3fb}-\u{1f3ff}\u1160-\u11ff])*/gsu,
  };
  const { wide, grapheme } = patterns;
  return (text.match(grapheme) ?? []).map((found) => [found, wide.test(found) ? 2 : 1]);
}

export function widthOf(text: string): number {
  return graphemesOf(text).reduce((sum, [, columns]) => sum + columns, 0);
}

/** Pads text to a width, or shortens it in the middle: a name's end holds its extension. */
export function fit(text: string, width: number): string {
  let fitted = text;
  if (widthOf(text) > width) {
    const graphemes = graphemesOf(text);
    const tail = take(graphemes.toReversed(), Math.floor((width - 1) / 2)).reverse().join("");
    const head = take(graphemes, width - 1 - widthOf(tail)).join("");
    fitted = `${head}…${tail}`;
  }
  return fitted + " ".repeat(Math.max(0, width - widthOf(fitted)));
}

/** Cuts text into rows of at most a width, after a space where there is one. */
export function wrap(text: string, width: number): string[] {
  const rows = [];
  let rest = graphemesOf(text);
  do {
    const fitting = take(rest, width);
    const afterSpace = fitting.length < rest.length ? fitting.lastIndexOf(" ") + 1 : 0;
    const count = afterSpace || Math.max(1, fitting.length);
    rows.push(rest.slice(0, count).map(([grapheme]) => grapheme).join(""));
    rest = rest.slice(count);
  } while (rest.length > 0);
  return rows;
}

/** The first graphemes that fit into a width. */
function take(graphemes: Grapheme[], width: number): string[] {
  const taken = [];
  let used = 0;
  for (const [text, columns] of graphemes) {
    used += columns;
    if (used > width) break;
    taken.push(text);
  }
  return taken;
}
