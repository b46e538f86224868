import type { LeftOut, Sealer, Want } from "../http/download-steps.ts";
import type { Entry } from "../http/manifest.ts";
import type { Offer } from "./offer.ts";

/** What a target has of a download, from this run or an earlier one. */
export interface Held {
  offer: Offer;
  bytes: number;
  /** Whether nothing is missing, so that only `finish` is left. */
  whole: boolean;
}

export interface Stored {
  name: string;
  bytes: number;
  path?: string;
  leftOut?: LeftOut[];
}

/** Asks the sender whether the version with this ETag begins with the bytes that have this SHA-256. */
export type Compare = (start: { etag: string; bytes: number; sha256: string }) => Promise<boolean>;

/** Where `get` puts a download. */
export interface DownloadTarget {
  /** Whether the target stores a folder as a folder. */
  readonly takesFolders: boolean;
  /** Set if the target is given an age file, and has its key. */
  readonly sealer?: Sealer;
  /** With `sealer`: random, and repeated in each note and manifest for this run. */
  readonly nonce?: string;
  /** The id by which the sender knows an earlier run's download. */
  readonly transfer?: string;
  /** Convert an offer and a byte count to what the user is shown. Default: unchanged. */
  shown?(offer: Offer): Offer;
  shownBytes?(bytes: number): number;
  readonly held: Held | undefined;
  /**
   * Sees the offer before anything is fetched, if the server answers a HEAD. Rejects one that could not be stored, and
   * may find bytes of it that are here already. Absent if the target has no use for that.
   */
  readonly prepare?: (offer: Offer, compare?: Compare) => Promise<void>;
  /** The writes that follow are an offer's bytes from its first. */
  begin(offer: Offer): Promise<void>;
  /** The writes that follow add to what is held. */
  resume?(): void;
  /** The chunk may be reused once this resolves. */
  write(chunk: Uint8Array): Promise<void>;
  /** Resolves once the download is stored under its name. */
  finish(): Promise<Stored>;
  /** Takes the place of `begin` for a folder that has a manifest. It is called again for each newer manifest. */
  openFolder?(name: string, entries: Entry[]): Promise<FolderTarget>;
}

/** Where `get` puts the files of one manifest. They are known by their indexes in it. */
export interface FolderTarget {
  /** The bytes of all files that are to be stored, and how many of those are here. */
  readonly size: number;
  readonly bytes: number;
  /** The files that are neither whole nor given up, in order. */
  lacking(): AsyncIterable<Want>;
  /** Adds to a file, or with an offset of 0 starts it anew. Gives a promise if the next write has to wait. */
  write(entry: number, offset: number, bytes: Uint8Array): Promise<void> | undefined;
  /** Does nothing for a file that is whole. */
  giveUp(entry: number, reason: string): void;
  /** Resolves once the folder is stored under its name. */
  finish(): Promise<Stored>;
}
