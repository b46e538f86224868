/** East Asian wide and full-width forms, which no property of a regular expression covers. */
const WIDE_RANGES = "\\u1100-\\u115f\\u2e80-\\u303e\\u3041-\\ua4cf\\ua960-\\ua97f\\uac00-\\ud7a3\\uf900-\\ufaff" +
  "\\ufe10-\\ufe19\\ufe30-\\ufe6f\\uff01-\\uff60\\uffe0-\\uffe6\\u{20000}-\\u{3fffd}";

let patterns: { wide: RegExp; cluster: RegExp } | undefined;

/** Text as the pieces that a terminal keeps whole, each with its columns. Intl.Segmenter takes too long to load. */
function cells(text: string): [piece: string, columns: number][] {
  if (/^[ -~]*$/.test(text)) return [...text].map((character) => [character, 1]);
  const { wide, cluster } = patterns ??= {
    wide: new RegExp(`^[${WIDE_RANGES}\\p{Emoji_Presentation}]|\\ufe0f`, "u"),
    cluster: /[\u{1f1e6}-\u{1f1ff}]{2}|.(?:\u200d\p{So}|[\p{Mn}\p{Me}\p{Cf}\u{1f3fb}-\u{1f3ff}\u1160-\u11ff])*/gsu,
  };
  return (text.match(cluster) ?? []).map((piece) => [piece, wide.test(piece) ? 2 : 1]);
}

/** The columns that text takes on a terminal. */
export function widthOf(text: string): number {
  return cells(text).reduce((sum, [, columns]) => sum + columns, 0);
}

/** Pads text to a width, or shortens it in the middle: a name's end holds its extension. */
export function fit(text: string, width: number): string {
  let fitted = text;
  if (widthOf(text) > width) {
    const all = cells(text);
    const tail = take([...all].reverse(), Math.floor((width - 1) / 2)).reverse().join("");
    fitted = `${take(all, width - 1 - widthOf(tail)).join("")}…${tail}`;
  }
  return fitted + " ".repeat(Math.max(0, width - widthOf(fitted)));
}

function take(all: [string, number][], room: number): string[] {
  return all.filter(([, columns]) => (room -= columns) >= 0).map(([piece]) => piece);
}
