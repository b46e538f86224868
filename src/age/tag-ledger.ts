import { sha256 } from "@noble/hashes/sha2.js";
import { toHex } from "../lib/hex.ts";
import { TAG_SIZE } from "./format.ts";

/** One page: the tags of consecutive chunks, and for each a flag that says whether it is known. */
interface TagPage {
  tags: Uint8Array;
  known: Uint8Array;
}

/** What is kept of a page that has been evicted. */
interface EvictedPage {
  digest: string;
  /** Absent where every tag was known. */
  known?: Uint8Array;
}

/** Encrypts the chunks from `first` up to `end` again, stopping at the file's end, and reports only their tags. */
export type Reseal = (first: number, end: number, onTag: (index: number, tag: Uint8Array) => void) => Promise<void>;

/** A page of 17 KiB covers 64 MiB of content, so the first page is evicted after 16 GiB. */
const DEFAULT_SHAPE = { pageLength: 1024, maxPages: 256 };

/**
 * Records the tag with which each chunk of one file was first sent. To bound memory, the least recently used pages are
 * evicted, leaving a hash. A page that is needed again is rebuilt from the content, and must match that hash.
 */
export class TagLedger {
  readonly #pageLength: number;
  readonly #maxPages: number;
  /** In order of use, the most recent last. */
  readonly #pages = new Map<number, TagPage>();
  readonly #evicted = new Map<number, EvictedPage>();

  constructor({ pageLength, maxPages } = DEFAULT_SHAPE) {
    this.#pageLength = pageLength;
    this.#maxPages = maxPages;
  }

  /** Records a chunk's tag, and says whether the chunk may be sent: it is the first at its index, or equals that. */
  async admits(index: number, tag: Uint8Array, reseal: Reseal): Promise<boolean> {
    const number = Math.floor(index / this.#pageLength);
    while (this.#evicted.has(number)) {
      if (!await this.#rebuild(number, reseal)) return false;
    }
    // Nothing is awaited from here on, so of two readers with different bytes one always meets the other's tag.
    const { tags, known } = this.#use(number);
    const slot = index % this.#pageLength;
    if (known[slot]) return tag.every((byte, at) => byte === tags[slot * TAG_SIZE + at]);
    known[slot] = 1;
    tags.set(tag, slot * TAG_SIZE);
    return true;
  }

  #use(number: number): TagPage {
    const page = this.#pages.get(number) ?? this.#newPage();
    this.#pages.delete(number);
    for (const [oldest, { tags, known }] of this.#pages) {
      if (this.#pages.size < this.#maxPages) break;
      this.#pages.delete(oldest);
      this.#evicted.set(oldest, { digest: toHex(sha256(tags)), known: known.includes(0) ? known : undefined });
    }
    this.#pages.set(number, page);
    return page;
  }

  async #rebuild(number: number, reseal: Reseal): Promise<boolean> {
    const evicted = this.#evicted.get(number)!;
    const first = number * this.#pageLength;
    const page = this.#newPage();
    await reseal(first, first + this.#pageLength, (index, tag) => {
      const slot = index - first;
      if (evicted.known && !evicted.known[slot]) return;
      page.known[slot] = 1;
      page.tags.set(tag, slot * TAG_SIZE);
    });
    if (toHex(sha256(page.tags)) !== evicted.digest) return false;
    // Another reader may have rebuilt it meanwhile, and added to it.
    if (this.#evicted.get(number) !== evicted) return true;
    this.#evicted.delete(number);
    this.#pages.set(number, page);
    return true;
  }

  #newPage(): TagPage {
    return { tags: new Uint8Array(this.#pageLength * TAG_SIZE), known: new Uint8Array(this.#pageLength) };
  }
}
