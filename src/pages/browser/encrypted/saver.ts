import type { ChunkWriter } from "../../../lib/chunks.ts";

/** A way to save one file. It is made ready before anything is fetched, since fetching may spend the link. */
export interface SaveMethod {
  /** Begins the file, also anew after an abort. Nothing looks like the whole file until the writer has been closed. */
  begin(size: number | undefined): Promise<ChunkWriter>;
  /** Clears up, whatever has happened. */
  release?(): void | Promise<void>;
}
