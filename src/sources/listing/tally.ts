import { BoundedMap } from "../../lib/bounded-map.ts";
import type { ByteString } from "../archive/byte-string.ts";
import type { FileIndex } from "./file-index.ts";

/** The files that one address has. */
interface Holdings {
  /** One bit for each entry of the scan. */
  bits: Uint8Array;
  count: number;
  /** The longest idle grace that one of the files has earned, in milliseconds. */
  idleGrace: number;
}

const MAX_ADDRESSES = 256;

/** Tracks which files each address has. They count by name, so a log that has grown need not be fetched again. */
export class Tally {
  readonly #addresses = new BoundedMap<string, Holdings>(MAX_ADDRESSES);
  /** The scan that the bits stand for. */
  #index?: FileIndex;

  /** Records that an address has a file. If it now has every file of the scan, returns the grace that it has earned. */
  add(index: FileIndex, address: string, name: ByteString, idleGrace: number): { idleGrace: number } | undefined {
    this.#moveTo(index);
    const holdings = this.#addresses.get(address) ?? noHoldings(index);
    this.#addresses.set(address, holdings);
    hold(holdings, index.positionOf(name));
    holdings.idleGrace = Math.max(holdings.idleGrace, idleGrace);
    if (holdings.count === 0 || holdings.count < index.count) return undefined;
    this.forget(address);
    return holdings;
  }

  /** Lets an address start afresh, once it has used the link. */
  forget(address: string): void {
    this.#addresses.delete(address);
  }

  /** Switches to a newer scan, keeping each address's record of the files that still exist. */
  #moveTo(index: FileIndex): void {
    const before = this.#index;
    this.#index = index;
    if (!before || before === index) return;
    for (const holdings of this.#addresses.values()) {
      const { bits } = holdings;
      Object.assign(holdings, noHoldings(index), { idleGrace: holdings.idleGrace });
      for (let position = 0; position < before.entries.length; position++) {
        if (isSet(bits, position)) hold(holdings, index.positionOf(before.entries.at(position).name));
      }
    }
  }
}

function noHoldings({ entries }: FileIndex): Holdings {
  return { bits: new Uint8Array(Math.ceil(entries.length / 8)), count: 0, idleGrace: 0 };
}

function isSet(bits: Uint8Array, position: number): boolean {
  return (bits[position >> 3]! & 1 << position % 8) !== 0;
}

function hold(holdings: Holdings, position: number | undefined): void {
  if (position === undefined || isSet(holdings.bits, position)) return;
  holdings.bits[position >> 3]! |= 1 << position % 8;
  holdings.count++;
}
