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
}

/** Where `get` puts a download. */
export interface DownloadTarget {
  /** Whether the target unpacks a folder's archive. */
  readonly takesFolders: boolean;
  /** Set if the target is given an age file, and has its key. */
  readonly decrypts?: boolean;
  /** Convert an offer and a byte count to what the user is shown. Default: unchanged. */
  shown?(offer: Offer): Offer;
  shownBytes?(bytes: number): number;
  readonly held: Held | undefined;
  /** Rejects an offer that could not be stored. Absent if the target takes any. */
  check?(offer: Offer): Promise<void>;
  /** The writes that follow are an offer's bytes from its first. */
  begin(offer: Offer): Promise<void>;
  /** The writes that follow add to what is held. */
  resume?(): void;
  /** The chunk may be reused once this resolves. */
  write(chunk: Uint8Array): Promise<void>;
  /** Resolves once the download is stored under its name. */
  finish(): Promise<Stored>;
}
