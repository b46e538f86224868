const CR = 13;
const TABLE_MASK = 2047;
const SHORT_SKIP = 4;

const slot = (first: number, second: number) => ((first << 3) ^ second) & TABLE_MASK;

/**
 * Finds a multipart delimiter: a needle that starts with CR and holds no other.
 *
 * This is Horspool's search on pairs of bytes. Plain JavaScript beats each runtime's `indexOf` here, and pairs keep
 * skips long in text, dashes and line breaks, where single bytes of the needle are everywhere.
 */
export class DelimiterSearch {
  readonly #needle: Uint8Array;
  readonly #words: Int32Array;
  /** By the pair at a window's end: how far short of the longest skip the window may move. */
  readonly #shortfall = new Uint8Array(TABLE_MASK + 1);
  readonly #skipAfterMiss: number;

  /** The needle is 5 to 255 bytes long. */
  constructor(needle: Uint8Array) {
    const last = needle.length - 1;
    const view = new DataView(needle.buffer, needle.byteOffset);
    this.#needle = needle;
    this.#words = Int32Array.from({ length: needle.length >> 2 }, (_, index) => view.getInt32(index * 4, true));
    for (let end = 1; end < last; end++) {
      this.#shortfall[slot(needle[end - 1]!, needle[end]!)] = end;
    }
    const final = slot(needle[last - 1]!, needle[last]!);
    this.#skipAfterMiss = last - this.#shortfall[final]!;
    this.#shortfall[final] = last;
  }

  /** The index of the first delimiter, or of a start of one that runs into the end of the data; else the length. */
  find(data: Uint8Array, from: number): number {
    const whole = this.#findWhole(data, from);
    if (whole >= 0) return whole;
    const earliest = Math.max(from, data.length - this.#needle.length + 1);
    for (let start = data.length - 1; start >= earliest; start--) {
      if (data[start] === CR) return this.#matchesBytes(data, start, 0) ? start : data.length;
    }
    return data.length;
  }

  #findWhole(data: Uint8Array, from: number): number {
    const shortfall = this.#shortfall;
    const words = this.#words;
    const last = this.#needle.length - 1;
    const length = data.length;
    const view = new DataView(data.buffer, data.byteOffset, length);
    let shortSkips = 0;
    for (let end = from + last; end < length;) {
      const short = shortfall[slot(data[end - 1]!, data[end]!)]!;
      // A branch, not arithmetic, so that the processor can run ahead without waiting for each load.
      if (short === 0) {
        end += last;
        continue;
      }
      let skip = last - short;
      if (skip === 0) {
        const start = end - last;
        let word = 0;
        while (word < words.length && view.getInt32(start + word * 4, true) === words[word]) word++;
        if (word === words.length && this.#matchesBytes(data, start, word * 4)) return start;
        skip = this.#skipAfterMiss;
      }
      end += skip;
      // A run of the bytes that end the needle would crawl, but it holds no CR.
      if (skip < SHORT_SKIP && (++shortSkips & 15) === 0) {
        const next = data.indexOf(CR, end - last);
        if (next < 0) return -1;
        end = next + last;
      }
    }
    return -1;
  }

  /** Compares from `offset` into the needle, as far as the data goes. */
  #matchesBytes(data: Uint8Array, start: number, offset: number): boolean {
    const length = Math.min(this.#needle.length, data.length - start);
    while (offset < length && data[start + offset] === this.#needle[offset]) offset++;
    return offset === length;
  }
}
