/** JSON Lines: one value on each line. Neither side needs the whole text in memory. */
import type { Chunks } from "../lib/chunks.ts";

export const JSON_LINES_TYPE = "application/jsonl";

/** Characters gathered into one chunk. */
const CHUNK_LENGTH = 64 * 1024;

export function jsonLines(values: Iterable<unknown>): Chunks {
  const iterator = values[Symbol.iterator]();
  const encoder = new TextEncoder();
  return {
    read() {
      let text = "";
      while (text.length < CHUNK_LENGTH) {
        const { done, value } = iterator.next();
        if (done) break;
        text += `${JSON.stringify(value)}\n`;
      }
      return Promise.resolve(text === "" ? undefined : encoder.encode(text));
    },
  };
}

/**
 * Yields the object on each line. `malformed` makes the error for any other line, for one of over `maxLength`
 * characters, and for a last line without its line break.
 */
export async function* readJsonLines(
  chunks: Chunks,
  maxLength: number,
  malformed: (reason: string) => Error,
): AsyncGenerator<Record<string, unknown>, void> {
  const decoder = new TextDecoder();
  let rest = "";
  for (let chunk = await chunks.read(); chunk; chunk = await chunks.read()) {
    // Only the new text is searched, or a long line in small chunks would take quadratic time.
    const parts = decoder.decode(chunk, { stream: true }).split("\n");
    for (let index = 0; index < parts.length; index++) {
      rest += parts[index];
      if (rest.length > maxLength) throw malformed("a line is too long");
      if (index === parts.length - 1) break;
      yield parseObject(rest) ?? Promise.reject(malformed("a line is not a JSON object"));
      rest = "";
    }
  }
  if (rest + decoder.decode() !== "") throw malformed("it is cut off");
}

/** Nothing unless the text is a JSON object. */
export function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    const value = JSON.parse(text);
    return typeof value === "object" && value !== null && !Array.isArray(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}
