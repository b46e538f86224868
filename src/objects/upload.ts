import { formatSize } from "../lib/format.ts";
import { ActionError, saving, type TransferError } from "../lib/transfer-error.ts";
import { checkConditions, type Conditions, needsFreeName } from "../transfer/conditions.ts";
import { candidateKey, MAX_CLASHES, type NameRule } from "./names.ts";
import { MAX_PARTS, tooManyParts } from "./part-buffer.ts";
import { unavailable } from "./retries.ts";
import type {
  CopiesOnCondition,
  Multipart,
  ObjectBucket,
  ObjectHead,
  ObjectMetadata,
  ObjectService,
  UploadedPart,
  WriteCondition,
} from "./service.ts";

/** Where an upload goes and how far it is. Plain data, so that it can be stored. */
export interface ObjectUploadState {
  /** Marks the objects that this upload wrote, so that a repeated step recognises them. */
  token: string;
  prefix: string;
  name: string;
  type: string;
  ifExists: NameRule;
  /** Preconditions on the existing object of this name. */
  conditions?: Conditions;
  /** When the client says that the file last changed, in epoch milliseconds. */
  modified?: number;
  /** Set once a name is ours. */
  key?: string;
  /** Set once there is a part. */
  uploadId?: string;
}

/** Tries of a conditional replacement, when other writes keep coming between its HEAD and its put. */
const MAX_SWAP_TRIES = 8;

// The keys of an object's custom metadata.
const VERSION = "pipedrop-version";
const TOKEN = "pipedrop-upload";
const RESERVED = "pipedrop-reserved";
const MODIFIED = "pipedrop-modified";

/** Whether an object is an empty placeholder that reserves a name for a running upload. */
export function isReservation({ customMetadata }: ObjectHead): boolean {
  return customMetadata?.[RESERVED] !== undefined;
}

/** When an object's file last changed: as its client said, or else when it was stored. */
export function modifiedOf({ customMetadata, uploaded }: ObjectHead): Date {
  const time = Number(customMetadata?.[MODIFIED]);
  return time ? new Date(time) : uploaded;
}

/** Whether an object is a file of this size, whose client gave this time. */
export function isSameFile(head: ObjectHead, size: number | undefined, modified: Date): boolean {
  return isFile(head) && head.size === size && head.customMetadata?.[MODIFIED] === String(modified.getTime());
}

/** Puts a file's bytes under a key. False where the condition did not hold. */
type Put = (key: string, onlyIf?: WriteCondition) => Promise<boolean>;

const IF_FREE: WriteCondition = { etagDoesNotMatch: "*" };

/**
 * Stores one file as an object. A file smaller than a part is one conditional put. Not every service honours a
 * condition on completing a multipart upload, so a larger file first reserves its name with an empty object, or uses
 * the service's `swapping` if it may replace only a certain object. Any step may be repeated after a crash or a lost
 * answer.
 */
export class ObjectUpload {
  readonly #service: ObjectService;
  readonly #bucket: ObjectBucket;
  readonly #target: ObjectUploadState;
  readonly #onChange: () => void;
  readonly #ifExists: NameRule;
  /** Whether it replaces an object only on a condition. */
  readonly #swaps: boolean;
  /** Present where its parts are put together under another key, and copied. */
  readonly #copier?: CopiesOnCondition;
  /** The key of the latest put, which may have been stored though it seemed to fail. */
  #triedKey?: string;

  /** `onChange` is called after each change to `target`, so that the caller can persist it. */
  constructor(service: ObjectService, target: ObjectUploadState, onChange = () => {}) {
    this.#service = service;
    this.#bucket = service.bucket;
    this.#target = target;
    this.#onChange = onChange;
    this.#ifExists = needsFreeName(target.conditions) ? "fail" : target.ifExists;
    this.#swaps = this.#ifExists === "overwrite" && target.conditions !== undefined;
    if (this.#swaps && "copy" in service.swapping) this.#copier = service.swapping;
  }

  /** Refuses a file that is sure to be refused later. */
  async check(size = 0): Promise<void> {
    const key = this.#candidateKey(0);
    this.#checkSize(size);
    if (this.#ifExists !== "fail" && !this.#target.conditions) return;
    const head = await this.#head(key);
    this.#checkConditions(head);
    if (head && this.#ifExists === "fail") throw this.#nameTaken();
  }

  /** Stores a part; the first has the number 1. */
  async addPart(partNumber: number, bytes: Uint8Array): Promise<UploadedPart> {
    const { name } = this.#target;
    if (partNumber > MAX_PARTS) throw tooManyParts(name, this.#service.partSizes(name));
    this.#checkSize(partNumber * bytes.length);
    if (this.#target.uploadId === undefined) await this.#beginMultipart();
    return await this.#service.withRetries(() => this.#multipart().uploadPart(partNumber, bytes));
  }

  /** Makes the object out of the parts and the bytes left over, and gives its key. */
  async finish(parts: UploadedPart[], rest: Uint8Array): Promise<string> {
    if (this.#swaps) await this.#swap(parts, rest);
    else {
      if (this.#target.conditions) this.#checkConditions(await this.#head(this.#candidateKey(0)));
      if (parts.length === 0) await this.#putUnderFreeKey(this.#putOf(rest));
      else await this.#completeMultipart(parts, rest);
    }
    return this.#target.key!;
  }

  /** Removes the parts and whatever this upload put under its name, but not a file that has replaced another. */
  async discard(): Promise<void> {
    const { key = this.#triedKey, uploadId } = this.#target;
    // An upload that is over cannot be aborted, and the name must be freed either way.
    if (uploadId !== undefined) await this.#service.withRetries(() => this.#multipart().abort()).catch(() => {});
    if (this.#copier && uploadId !== undefined) await this.#deleteOwn(this.#partsKey());
    if (key !== undefined && this.#ifExists !== "overwrite") await this.#deleteOwn(key);
  }

  async #beginMultipart(): Promise<void> {
    const target = this.#target;
    if (this.#ifExists === "overwrite") target.key = this.#candidateKey(0);
    else if (target.key === undefined) await this.#reserveKey();
    const { uploadId } = await this.#service.withRetries(() =>
      this.#bucket.createMultipartUpload(this.#partsKey(), this.#metadata())
    );
    target.uploadId = uploadId;
    this.#onChange();
  }

  async #completeMultipart(parts: UploadedPart[], rest: Uint8Array): Promise<void> {
    const key = this.#partsKey();
    if (isFile(await this.#ownObject(key))) return;
    const allParts = await this.#addLastPart(parts, rest);
    await this.#service.withRetries(async () => {
      // An upload cannot be completed twice, so a try whose answer was lost is known by its object.
      const own = await this.#ownObject(key);
      if (isFile(own)) return;
      if (!own && this.#ifExists !== "overwrite") throw this.#nameTaken();
      await this.#multipart().complete(allParts);
    });
  }

  async #addLastPart(parts: UploadedPart[], rest: Uint8Array): Promise<UploadedPart[]> {
    return rest.length === 0 ? parts : [...parts, await this.addPart(parts.length + 1, rest)];
  }

  #reserveKey(): Promise<void> {
    return this.#putUnderFreeKey(this.#putOf(new Uint8Array(0), { [RESERVED]: "true" }));
  }

  async #putUnderFreeKey(put: Put): Promise<void> {
    const onlyIf = this.#ifExists === "overwrite" ? undefined : IF_FREE;
    const attempts = this.#ifExists === "rename" ? MAX_CLASHES : 1;
    for (let clashes = 0; clashes < attempts; clashes++) {
      const key = this.#candidateKey(clashes);
      this.#triedKey = key;
      // The object in the way may be this upload's own, from before a crash or a lost answer.
      if (await put(key, onlyIf) || await this.#ownObject(key)) return this.#keep(key);
    }
    throw this.#nameTaken();
  }

  /** Compare-and-swap: replaces the object that met the conditions, and never a later version. */
  async #swap(parts: UploadedPart[], rest: Uint8Array): Promise<void> {
    const key = this.#candidateKey(0);
    const put = parts.length === 0 ? this.#putOf(rest) : await this.#putOfParts(parts, rest);
    for (let tries = 1;; tries++) {
      const head = await this.#head(key);
      if (this.#isOwn(head)) break;
      this.#checkConditions(head);
      if (tries > MAX_SWAP_TRIES) throw unavailable();
      if (await put(key, head ? { etagMatches: head.etag } : IF_FREE)) break;
    }
    this.#keep(key);
    // The file is stored, so a failure to delete the temporary object is ignored.
    if (this.#copier && parts.length > 0) await this.#deleteOwn(this.#partsKey()).catch(() => {});
  }

  #putOf(bytes: Uint8Array, extra?: Record<string, string>): Put {
    return async (key, onlyIf) => {
      const written = await this.#service.withRetries(() =>
        this.#bucket.put(key, bytes, { ...this.#metadata(extra), onlyIf })
      );
      return written !== null;
    };
  }

  async #putOfParts(parts: UploadedPart[], rest: Uint8Array): Promise<Put> {
    const { swapping, withRetries } = this.#service;
    if ("completeIf" in swapping) {
      const allParts = await this.#addLastPart(parts, rest);
      return (key, onlyIf) => withRetries(() => swapping.completeIf(key, this.#target.uploadId!, allParts, onlyIf!));
    }
    return async (key, onlyIf) => {
      await this.#completeMultipart(parts, rest);
      const written = await withRetries(() => swapping.copy(this.#partsKey(), key, { ...this.#metadata(), onlyIf }));
      if (written !== undefined) return written;
      throw new ActionError(500, "io", saving(this.#target.name), "its parts were removed");
    };
  }

  #keep(key: string): void {
    this.#target.key = key;
    this.#onChange();
  }

  /** Checks the preconditions. This upload's own object passes, and another upload's reservation counts as no file. */
  #checkConditions(head: ObjectHead | undefined): void {
    if (this.#isOwn(head)) return;
    const current = isFile(head) ? { etag: `"${head!.etag}"`, modified: modifiedOf(head!) } : undefined;
    checkConditions(this.#target.conditions, this.#target.name, current);
  }

  #checkSize(size: number): void {
    const most = this.#copier?.maxCopyBytes ?? Infinity;
    if (size <= most) return;
    const reason = `with a precondition, it may replace a file only up to ${formatSize(most)}`;
    throw new ActionError(413, "too_large", saving(this.#target.name), reason);
  }

  /** The key at which the parts are assembled. A temporary one cannot clash: no upload's name starts with a dot. */
  #partsKey(): string {
    const { prefix, token, key } = this.#target;
    return this.#copier ? `${prefix}.pipedrop/${token}.parts` : key!;
  }

  #candidateKey(clashes: number): string {
    const { prefix, name, token } = this.#target;
    return candidateKey(prefix, name, clashes, token);
  }

  async #head(key: string): Promise<ObjectHead | undefined> {
    return await this.#service.withRetries(() => this.#bucket.head(key)) ?? undefined;
  }

  #isOwn(head: ObjectHead | undefined): boolean {
    return head?.customMetadata?.[TOKEN] === this.#target.token;
  }

  /** The object at a key, if this upload wrote it. */
  async #ownObject(key: string): Promise<ObjectHead | undefined> {
    const head = await this.#head(key);
    return this.#isOwn(head) ? head : undefined;
  }

  /** Each try checks the owner again, since the previous one may have freed the key for another upload. */
  #deleteOwn(key: string): Promise<void> {
    return this.#service.withRetries(async () => {
      if (await this.#ownObject(key)) await this.#bucket.delete(key);
    });
  }

  #metadata(extra: Record<string, string> = {}): ObjectMetadata {
    const { type, token, modified } = this.#target;
    return {
      httpMetadata: { contentType: type },
      customMetadata: { [VERSION]: "1", [TOKEN]: token, ...modified && { [MODIFIED]: String(modified) }, ...extra },
    };
  }

  #multipart(): Multipart {
    return this.#bucket.resumeMultipartUpload(this.#partsKey(), this.#target.uploadId!);
  }

  #nameTaken(): TransferError {
    const { name, conditions } = this.#target;
    return new ActionError(needsFreeName(conditions) ? 412 : 409, "exists", saving(name), "the name is taken");
  }
}

function isFile(head: ObjectHead | undefined): boolean {
  return head !== undefined && !isReservation(head);
}
