import type { ResumableRecord } from "../tus/store.ts";
import type { Target } from "./r2-upload.ts";

/** A sink's result as plain data; the reply's bytes are in base64. */
export interface KeptResult {
  name?: string;
  path?: string;
  reply?: { name: string; type?: string; base64: string };
}

/** What the Durable Object of a resumable upload stores under the key `upload`. */
export interface UploadRecord {
  version: 1;
  record: ResumableRecord;
  target: Target;
  /** For an upload with a digest: where it is put together, to be checked before it gets its name. */
  staging?: Target;
  partSize: number;
  /** Bytes held: the whole parts are in R2, and the rest in the Durable Object. */
  offset: number;
  /** Whether the parts have become an object. */
  assembled?: boolean;
  /** Whether the staged object has been copied to the target. */
  copied?: boolean;
  /** Present once it has been committed. */
  result?: KeptResult;
}
