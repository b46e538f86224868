import type { SinkResult } from "../transfer/sink.ts";

/** A file that is now an object in the bucket. */
export interface StoredFile {
  key: string;
  /** The key without the prefix. */
  name: string;
  type: string;
  size: number;
  /** The request that brought its last bytes. */
  request: Request;
}

/** How uploads become objects. Give `r2Sink` and `r2Store` the same. */
export interface R2Options {
  /** Put before each name to make its key. Default: none. */
  prefix?: string;
  /** When a key is taken: number the new file (`a (1).txt`), replace the old one, or refuse with 409. Default: `rename`. */
  ifExists?: "rename" | "overwrite" | "fail";
  /**
   * Called once a file is stored; what it returns joins the result. If it throws, the upload fails and the object is
   * deleted, except under `overwrite`. `r2Store` may call it again for the same file after a crash, and keeps a `reply`
   * of up to 64 KiB.
   */
  onStored?(file: StoredFile): SinkResult | void | Promise<SinkResult | void>;
}
