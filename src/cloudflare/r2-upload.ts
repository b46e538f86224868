import { fitName } from "../lib/file-name.ts";
import { messageOf, TransferError } from "../lib/transfer-error.ts";
import type { Bucket, Multipart, ObjectHead, ObjectMetadata, UploadedPart } from "./bindings.ts";
import { MAX_PARTS, tooManyParts } from "./part-buffer.ts";
import type { R2Options } from "./r2-options.ts";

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
const NUMBERED = 16, MAX_CLASHES = 32;
const RATE_LIMITED = /\(10058\)$/;
const RATE_RETRIES = 3;
const VERSION = "pipedrop-version", TOKEN = "pipedrop-upload", RESERVED = "pipedrop-reserved";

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
    const key = this.#candidate(0);
    if (this.#target.ifExists === "fail" && await this.#bucket.head(key)) throw this.#taken();
  }

  /** Stores a part; the first has the number 1. */
  async addPart(partNumber: number, bytes: Uint8Array): Promise<UploadedPart> {
    const target = this.#target;
    if (partNumber > MAX_PARTS) throw tooManyParts(target.name, bytes.length);
    if (target.uploadId === undefined) {
      if (target.ifExists === "overwrite") target.key = this.#candidate(0);
      else if (target.key === undefined) await this.#claim(new Uint8Array(0), this.#metadata(true));
      target.uploadId = (await this.#bucket.createMultipartUpload(target.key!, this.#metadata())).uploadId;
      this.#onChange();
    }
    return await this.#multipart().uploadPart(partNumber, bytes);
  }

  /** Makes the object out of the parts and the bytes left over, and gives its key. */
  async finish(parts: UploadedPart[], rest: Uint8Array): Promise<string> {
    const target = this.#target;
    if (parts.length === 0) {
      await this.#claim(rest, this.#metadata());
      return target.key!;
    }
    const own = await this.#own();
    if (own && !isReservation(own)) return target.key!;
    const all = rest.length > 0 ? [...parts, await this.addPart(parts.length + 1, rest)] : parts;
    if (target.ifExists !== "overwrite" && !await this.#own()) throw this.#taken();
    await patiently(() => this.#multipart().complete(all));
    return target.key!;
  }

  /** Removes the parts and whatever this upload put under its name, but not a file that has replaced another. */
  async discard(): Promise<void> {
    const { key, uploadId, ifExists } = this.#target;
    // R2 drops abandoned parts by itself, and refuses to abort an upload that is over.
    if (uploadId !== undefined) await this.#multipart().abort().catch(() => {});
    if (ifExists !== "overwrite" && await this.#own()) await patiently(() => this.#bucket.delete(key!));
  }

  /** Puts an object under the first name that is free. */
  async #claim(bytes: Uint8Array, metadata: ObjectMetadata): Promise<void> {
    const target = this.#target;
    const onlyIf = target.ifExists === "overwrite" ? undefined : { etagDoesNotMatch: "*" };
    for (let clashes = 0; clashes < (target.ifExists === "rename" ? MAX_CLASHES : 1); clashes++) {
      const key = this.#candidate(clashes);
      const put = await patiently(() => this.#bucket.put(key, bytes, { ...metadata, onlyIf }));
      if (!put && !await this.#own(key)) continue;
      target.key = key;
      return this.#onChange();
    }
    throw this.#taken();
  }

  #candidate(clashes: number): string {
    const { prefix, name, token } = this.#target;
    const number = clashes <= NUMBERED ? clashes : parseInt(token.slice(0, 6), 16) + clashes;
    const folder = name.slice(0, name.lastIndexOf("/") + 1);
    const key = prefix + (number === 0 ? name : folder + fitName(name.slice(folder.length), ` (${number})`));
    if (new TextEncoder().encode(key).length <= MAX_KEY_BYTES) return key;
    throw new TransferError(400, "bad_name", `Cannot save the upload: its key is over ${MAX_KEY_BYTES} bytes`);
  }

  /** The object at a key, if this upload wrote it. */
  async #own(key = this.#target.key): Promise<ObjectHead | undefined> {
    const head = key === undefined ? null : await this.#bucket.head(key);
    return head?.customMetadata?.[TOKEN] === this.#target.token ? head : undefined;
  }

  #metadata(reserved = false): ObjectMetadata {
    const customMetadata = { [VERSION]: "1", [TOKEN]: this.#target.token, ...reserved && { [RESERVED]: "true" } };
    return { httpMetadata: { contentType: this.#target.type }, customMetadata };
  }

  #multipart(): Multipart {
    return this.#bucket.resumeMultipartUpload(this.#target.key!, this.#target.uploadId!);
  }

  #taken(): TransferError {
    return new TransferError(409, "exists", `Cannot save "${this.#target.name}": the name is taken`);
  }
}

/** R2 allows one write a second to a key, and a reservation and its file may come closer together than that. */
async function patiently<T>(write: () => Promise<T>): Promise<T> {
  for (let retries = 0;; retries++) {
    try {
      return await write();
    } catch (error) {
      if (retries === RATE_RETRIES || !RATE_LIMITED.test(messageOf(error))) throw error;
      await new Promise((resolve) => setTimeout(resolve, 1000 * (1 + Math.random())));
    }
  }
}
