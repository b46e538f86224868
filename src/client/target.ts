import type { Offer } from "./offer.ts";

/** What a target has of a download, from this run or an earlier one. */
export interface Held {
  offer: Offer;
  bytes: number;
  /** Whether nothing is missing, so that only `finish` is left. */
  whole: boolean;
}

/** Where a download has ended up. */
export interface Stored {
  name: string;
  bytes: number;
  path?: string;
}

/** Where `get` puts a download. */
export interface DownloadTarget {
  /** Whether it would unpack a folder's archive. */
  readonly takesFolders: boolean;
  /** Set where what is written to it is an age file, for which it has the key. */
  readonly decrypts?: boolean;
  /** An offer, and a count of its bytes, as the user is to be told of them. Default: as they are. */
  shown?(offer: Offer): Offer;
  shownBytes?(bytes: number): number;
  readonly held: Held | undefined;
  /** Refuses an offer that could not be kept. Absent where any can. */
  check?(offer: Offer): Promise<void>;
  /** The writes that follow are an offer's bytes from its first. */
  begin(offer: Offer): Promise<void>;
  /** The writes that follow add to what is held. */
  resume?(): void;
  /** Done with the chunk when it resolves. */
  write(chunk: Uint8Array): Promise<void>;
  /** Resolves once the download is stored under its name. */
  finish(): Promise<Stored>;
}
