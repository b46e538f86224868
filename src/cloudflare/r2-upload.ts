import type { SinkResult } from "../transfer/sink.ts";
import { fitName } from "../lib/file-name.ts";
import { pause } from "../lib/timers.ts";
import { messageOf, TransferError } from "../lib/transfer-error.ts";
import type { Bucket, Multipart, ObjectHead, ObjectMetadata, UploadedPart } from "./bindings.ts";
import { MAX_PARTS, tooManyParts } from "./part-buffer.ts";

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

/** Where an upload goes and how far it is. Plain data, so that it can be stored. */
export interface Target {
  /** Marks the objects that this upload wrote, so that a repeated step knows them. */
  token: string;
  prefix: string;
  name: string;
  type: string;
  ifExists: NonNullable<R2Options["ifExists"]>;
  /** Set once a name is ours. */
  key?: string;
  /** Set once there is a part. */
  uploadId?: string;
}

const MAX_KEY_BYTES = 1024;
/** Clashes that are numbered in order. Each costs subrequests, so later ones jump. */
const SEQUENTIAL_CLASHES = 16;
const MAX_CLASHES = 32;
/** The hex digits of the token that say how far they jump. */
const JUMP_DIGITS = 6;

/** How the message of R2's error for too many writes to one key ends. */
const RATE_LIMITED = "(10058)";
const RATE_LIMIT_RETRIES = 3;
const RATE_LIMIT_MS = 1000;

// The keys of an object's custom metadata.
const VERSION = "pipedrop-version";
const TOKEN = "pipedrop-upload";
const RESERVED = "pipedrop-reserved";

/** Whether an object only holds a name for an upload under way. */
export function isReservation({ customMetadata }: ObjectHead): boolean {
  return customMetadata?.[RESERVED] !== undefined;
}

/**
 * Makes one object. A file of less than a part is one conditional put. Completing a multipart upload takes no
 * condition, so a larger one first reserves its name with an empty object. Every step may be repeated after a crash.
 */
export class R2Upload {
  readonly #bucket: Bucket;
  readonly #target: Target;
  readonly #onChange: () => void;

  /** `onChange` is called each time this has changed the target. */
  constructor(bucket: Bucket, target: Target, onChange = () => {}) {
    this.#bucket = bucket;
    this.#target = target;
    this.#onChange = onChange;
  }

  /** Refuses a name that is sure to be refused later. */
  async check(): Promise<void> {
    const key = this.#candidateKey(0);
    if (this.#target.ifExists !== "fail") return;
    if (await this.#bucket.head(key)) throw this.#nameTaken();
  }

  /** Stores a part; the first has the number 1. */
  async addPart(partNumber: number, bytes: Uint8Array): Promise<UploadedPart> {
    if (partNumber > MAX_PARTS) throw tooManyParts(this.#target.name, bytes.length);
    if (this.#target.uploadId === undefined) await this.#beginMultipart();
    return await this.#multipart().uploadPart(partNumber, bytes);
  }

  /** Makes the object out of the parts and the bytes left over, and gives its key. */
  async finish(parts: UploadedPart[], rest: Uint8Array): Promise<string> {
    if (parts.length === 0) await this.#putUnderFreeKey(rest, this.#metadata());
    else await this.#completeMultipart(parts, rest);
    return this.#target.key!;
  }

  /** Removes the parts and whatever this upload put under its name, but not a file that has replaced another. */
  async discard(): Promise<void> {
    const { key, uploadId, ifExists } = this.#target;
    // R2 drops abandoned parts by itself, and refuses to abort an upload that is over.
    if (uploadId !== undefined) await this.#multipart().abort().catch(() => {});
    if (key === undefined || ifExists === "overwrite") return;
    if (await this.#ownObject(key)) await retryIfRateLimited(() => this.#bucket.delete(key));
  }

  async #beginMultipart(): Promise<void> {
    const target = this.#target;
    if (target.ifExists === "overwrite") target.key = this.#candidateKey(0);
    else if (target.key === undefined) await this.#reserveKey();
    const { uploadId } = await this.#bucket.createMultipartUpload(target.key!, this.#metadata());
    target.uploadId = uploadId;
    this.#onChange();
  }

  async #completeMultipart(parts: UploadedPart[], rest: Uint8Array): Promise<void> {
    const key = this.#target.key!;
    const existing = await this.#ownObject(key);
    const isComplete = existing !== undefined && !isReservation(existing);
    if (isComplete) return;

    const allParts = [...parts];
    if (rest.length > 0) allParts.push(await this.addPart(parts.length + 1, rest));
    if (this.#target.ifExists !== "overwrite") {
      const reservation = await this.#ownObject(key);
      if (!reservation) throw this.#nameTaken();
    }
    await retryIfRateLimited(() => this.#multipart().complete(allParts));
  }

  #reserveKey(): Promise<void> {
    return this.#putUnderFreeKey(new Uint8Array(0), this.#metadata({ [RESERVED]: "true" }));
  }

  async #putUnderFreeKey(bytes: Uint8Array, metadata: ObjectMetadata): Promise<void> {
    const target = this.#target;
    const onlyIf = target.ifExists === "overwrite" ? undefined : { etagDoesNotMatch: "*" };
    const attempts = target.ifExists === "rename" ? MAX_CLASHES : 1;
    for (let clashes = 0; clashes < attempts; clashes++) {
      const key = this.#candidateKey(clashes);
      const written = await retryIfRateLimited(() => this.#bucket.put(key, bytes, { ...metadata, onlyIf }));
      // What is in the way may be this upload's own, from before a crash.
      if (written || await this.#ownObject(key)) {
        target.key = key;
        return this.#onChange();
      }
    }
    throw this.#nameTaken();
  }

  #candidateKey(clashes: number): string {
    const { prefix, name, token } = this.#target;
    const jump = clashes > SEQUENTIAL_CLASHES ? parseInt(token.slice(0, JUMP_DIGITS), 16) : 0;
    const key = prefix + numbered(name, clashes + jump);
    if (new TextEncoder().encode(key).length <= MAX_KEY_BYTES) return key;
    throw new TransferError(400, "bad_name", `Cannot save the upload: its key is over ${MAX_KEY_BYTES} bytes`);
  }

  /** The object at a key, if this upload wrote it. */
  async #ownObject(key: string): Promise<ObjectHead | undefined> {
    const head = await this.#bucket.head(key);
    return head?.customMetadata?.[TOKEN] === this.#target.token ? head : undefined;
  }

  #metadata(extra: Record<string, string> = {}): ObjectMetadata {
    return {
      httpMetadata: { contentType: this.#target.type },
      customMetadata: { [VERSION]: "1", [TOKEN]: this.#target.token, ...extra },
    };
  }

  #multipart(): Multipart {
    return this.#bucket.resumeMultipartUpload(this.#target.key!, this.#target.uploadId!);
  }

  #nameTaken(): TransferError {
    return new TransferError(409, "exists", `Cannot save "${this.#target.name}": the name is taken`);
  }
}

/** `folder/a (1).txt`, or for 0 the name as it is. */
function numbered(name: string, number: number): string {
  if (number === 0) return name;
  const folder = name.slice(0, name.lastIndexOf("/") + 1);
  return folder + fitName(name.slice(folder.length), ` (${number})`);
}

/** R2 allows one write a second to a key, and a reservation and its file may come closer together than that. */
async function retryIfRateLimited<T>(write: () => Promise<T>): Promise<T> {
  for (let retries = 0;; retries++) {
    try {
      return await write();
    } catch (error) {
      if (retries === RATE_LIMIT_RETRIES || !messageOf(error).endsWith(RATE_LIMITED)) throw error;
      await pause(RATE_LIMIT_MS * (1 + Math.random()));
    }
  }
}
