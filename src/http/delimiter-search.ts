const CR = 13;
const TABLE_MASK = 2047;
const SHORT_SKIP = 4;

const slot = (pair: number) => (pair ^ (pair >> 5)) & TABLE_MASK;

/** Says whether a match of the needle counts, given the index at which it ends. */
type Confirm = (data: Uint8Array, end: number) => boolean;

/**
 * Finds a multipart delimiter: a needle of ASCII that starts with CR and holds no other.
 *
 * It samples one pair of bytes per needle length. A pair that occurs once in the needle fixes the only position at
 * which a match could start; a repeated pair shifts the window as in Horspool's search. Plain JavaScript beats each
 * runtime's `indexOf` here, and pairs keep skips long in text, dashes and line breaks, where single bytes of the needle
 * are everywhere.
 */
export class DelimiterSearch {
  readonly #needle: Uint8Array;
  /** The needle, eight bytes at a time. ASCII makes neither NaN nor zero, so equal numbers are equal bytes. */
  readonly #words: number[] = [];
  /** The needle's last four bytes. */
  readonly #tail: number;
  /** By a pair's slot: the last index in the needle at which such a pair ends, or 0. */
  readonly #places = new Uint8Array(TABLE_MASK + 1);
  /** By an index in the needle: the previous index whose pair has the same slot, or 0. */
  readonly #earlier = [0];

  /** The needle is 5 to 255 bytes long. */
  constructor(needle: Uint8Array) {
    const view = new DataView(needle.buffer, needle.byteOffset);
    this.#needle = needle;
    for (let at = 0; at + 8 <= needle.length; at += 8) this.#words.push(view.getFloat64(at, true));
    this.#tail = view.getInt32(needle.length - 4, true);
    for (let place = 1; place < needle.length; place++) {
      const index = slot(view.getUint16(place - 1, true));
      this.#earlier.push(this.#places[index]!);
      this.#places[index] = place;
    }
  }

  /** The index of the first confirmed match, or of a partial match at the end of the data; else the data's length. */
  find(data: Uint8Array, confirm: Confirm): number {
    const whole = this.#findWhole(data, confirm);
    if (whole >= 0) return whole;
    const earliest = Math.max(0, data.length - this.#needle.length + 1);
    for (let start = data.length - 1; start >= earliest; start--) {
      if (data[start] === CR) return this.#matchesBytes(data, start, 0, data.length - start) ? start : data.length;
    }
    return data.length;
  }

  #findWhole(data: Uint8Array, confirm: Confirm): number {
    const places = this.#places;
    const earlier = this.#earlier;
    const words = this.#words;
    const count = words.length;
    const tail = this.#tail;
    const last = this.#needle.length - 1;
    const length = data.length;
    const view = new DataView(data.buffer, data.byteOffset, length);
    let shortSkips = 0;
    // Where possible `end` advances by a constant, not by a loaded value, so the CPU can speculate past the loads.
    for (let end = last; end < length;) {
      const pair = view.getUint16(end - 1, true);
      const place = places[slot(pair)]!;
      if (place === 0) {
        end += last;
        continue;
      }
      const before = earlier[place]!;
      let skip = last - place;
      if (before === 0 || skip === 0) {
        const start = end - place;
        if (start + last >= length) return -1;
        if (view.getInt32(start + last - 3, true) === tail) {
          let word = 0;
          while (word < count && view.getFloat64(start + word * 8, true) === words[word]) word++;
          const matches = word === count && this.#matchesBytes(data, start, word * 8, last - 3);
          if (matches && confirm(data, start + last + 1)) return start;
        }
        if (before === 0) {
          end += last;
          continue;
        }
        skip = last - before;
      }
      end += skip;
      if (skip >= SHORT_SKIP) {
        // A run of one pair repeats the skip, unless the pair ends the needle: then each window must be compared.
        while (place < last && end < length && view.getUint16(end - 1, true) === pair) end += skip;
      } else if ((++shortSkips & 15) === 0) {
        // A run of the needle's last bytes allows only short skips, but holds no CR, so jump to the next CR.
        const next = data.indexOf(CR, end - last);
        if (next < 0) return -1;
        end = next + last;
      }
    }
    return -1;
  }

  /** Compares the needle's bytes between two offsets with the data's, counted from `start`. */
  #matchesBytes(data: Uint8Array, start: number, from: number, to: number): boolean {
    while (from < to && data[start + from] === this.#needle[from]) from++;
    return from >= to;
  }
}
