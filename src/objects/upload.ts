import { formatLimit } from "../lib/format.ts";
import { ActionError, saving, type TransferError } from "../lib/transfer-error.ts";
import { checkConditions, type Conditions, needsFreeName } from "../transfer/conditions.ts";
import { fileMetadata, isFile, modifiedOf, writerOf } from "./metadata.ts";
import { avoidFiles, candidateKey, isFolder, MAX_CLASHES, type NameRule } from "./names.ts";
import { MAX_PARTS, tooManyParts } from "./part-buffer.ts";
import { unavailable } from "./retries.ts";
import {
  type Claim,
  type CopiesOnCondition,
  IF_FREE,
  type Multipart,
  type ObjectBucket,
  type ObjectHead,
  type ObjectMetadata,
  type ObjectService,
  type UploadedPart,
  type WriteCondition,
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

/** Puts a file's bytes under a key. False where the condition did not hold. */
type Put = (key: string, onlyIf?: WriteCondition) => Promise<boolean>;

/**
 * Stores one file as an object, in one write: a put if it is smaller than a part, and else the completion of a
 * multipart upload. Unless it may replace any file, it claims its key first and the write has a condition. One that may
 * replace only a certain object uses the service's `swapping`. Any step may be repeated after a crash or a lost answer.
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
  /** The key of the latest try, which may have been stored or claimed though it seemed to fail. */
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
    if (this.#ifExists === "fail" || this.#target.conditions) {
      const head = await this.#head(key);
      this.#checkConditions(head);
      if (this.#ifExists === "fail" && this.#isInTheWay(head)) throw this.#nameTaken();
    }
    if (this.#ifExists !== "rename") await this.#refuseFolder(key);
  }

  /** Stores a part; the first has the number 1. */
  async addPart(partNumber: number, bytes: Uint8Array): Promise<UploadedPart> {
    const { name } = this.#target;
    if (partNumber > MAX_PARTS) throw tooManyParts(name, this.#service.partSizes(name));
    this.#checkSize(partNumber * bytes.length);
    const send = () => this.#service.withRetries(() => this.#multipart().uploadPart(partNumber, bytes));
    return this.#target.uploadId === undefined ? await this.#beginMultipart(send) : await send();
  }

  /** Makes the object out of the parts and the bytes left over, and gives its key. */
  async finish(parts: UploadedPart[], rest: Uint8Array): Promise<string> {
    // A file may have taken a folder's name meanwhile, or a folder this file's.
    await avoidFiles(this.#service, this.#target.prefix, this.#target.name, "fail");
    if (parts.length > 0) await this.#refuseFolder(this.#target.key!);
    if (this.#swaps) await this.#swap(parts, rest);
    else {
      if (this.#target.conditions) this.#checkConditions(await this.#head(this.#candidateKey(0)));
      if (parts.length === 0) await this.#putWhole(this.#putOf(rest));
      else await this.#finishMultipart(this.#completionOf(parts, rest));
    }
    return this.#target.key!;
  }

  /** Removes the parts and whatever this upload put under its name, but not a file that has replaced another. */
  async discard(): Promise<void> {
    const { key = this.#triedKey, uploadId } = this.#target;
    // An upload that is over cannot be aborted, and the name must be freed either way.
    if (uploadId !== undefined) await this.#service.withRetries(() => this.#multipart().abort()).catch(() => {});
    if (this.#copier && uploadId !== undefined) await this.#deleteOwn(this.#partsKey());
    if (key === undefined || this.#ifExists === "overwrite") return;
    await this.#service.claims.release(this.#claim(key));
    await this.#deleteOwn(key);
  }

  async #putWhole(put: Put): Promise<void> {
    if (this.#ifExists === "overwrite") {
      await put(this.#candidateKey(0));
      return this.#keep(this.#candidateKey(0));
    }
    for await (const key of this.#likelyKeys()) {
      if (await this.#service.claims.whileHolding(this.#claim(key), () => this.#putIfFree(key, put))) {
        return this.#keep(key);
      }
    }
    throw await this.#noFreeKey();
  }

  async #beginMultipart(sendFirstPart: () => Promise<UploadedPart>): Promise<UploadedPart> {
    const { claims, withRetries } = this.#service;
    if (this.#ifExists === "overwrite") this.#target.key = this.#candidateKey(0);
    // Otherwise only an earlier release, which reserved it, has a key by now.
    if (this.#target.key !== undefined) {
      const upload = await withRetries(() => this.#bucket.createMultipartUpload(this.#partsKey(), this.#metadata()));
      this.#keep(this.#target.key, upload.uploadId);
      return await sendFirstPart();
    }
    for await (const key of this.#likelyKeys()) {
      const uploadId = await claims.begin(this.#claim(key), this.#metadata());
      if (uploadId === undefined) continue;
      this.#keep(key, uploadId);
      const part = await sendFirstPart();
      // A write that came before the claim shows by now, and the part is still at hand for the next key.
      if (!this.#isInTheWay(await this.#head(key))) return part;
      await this.discard();
      this.#keep(undefined);
    }
    throw await this.#noFreeKey();
  }

  async #finishMultipart(complete: Put): Promise<void> {
    const key = this.#target.key!;
    if (this.#ifExists === "overwrite") return void await complete(key);
    if (!await this.#putIfFree(key, complete)) throw this.#nameTaken();
    // The file is stored, and a claim that stays does no harm while it is there.
    await this.#service.claims.release(this.#claim(key)).catch(() => {});
  }

  /** The keys that this upload may take and that look free, in order. */
  async *#likelyKeys(): AsyncGenerator<string> {
    // Any other rule has one key, at which `check` has looked.
    if (this.#ifExists !== "rename") return yield this.#triedKey = this.#candidateKey(0);
    for (let clashes = 0; clashes < MAX_CLASHES; clashes++) {
      const key = this.#candidateKey(clashes);
      const [head, hasKeysBelow] = await Promise.all([this.#head(key), isFolder(this.#service, key)]);
      if (!this.#isInTheWay(head) && !hasKeysBelow) yield this.#triedKey = key;
    }
  }

  async #putIfFree(key: string, put: Put): Promise<boolean> {
    if (await put(key, IF_FREE)) return true;
    const head = await this.#head(key);
    if (!head || this.#isInTheWay(head)) return false;
    // It is this upload's own file, from before a crash or a lost answer, or else a reservation.
    return isFile(head) || await put(key, { etagMatches: head.etag }) || await this.#isStoredAt(key);
  }

  /** An earlier release's reservation is no file. But a write-once bucket keeps it, so `rename` goes round it. */
  #isInTheWay(head: ObjectHead | null): boolean {
    return head !== null && !this.#isOwn(head) && (isFile(head) || this.#ifExists === "rename");
  }

  /** Compare-and-swap: replaces the object that met the conditions, and never a later version. */
  async #swap(parts: UploadedPart[], rest: Uint8Array): Promise<void> {
    const key = this.#candidateKey(0);
    const put = parts.length === 0 ? this.#putOf(rest) : this.#copyOf(this.#completionOf(parts, rest));
    for (let tries = 1;; tries++) {
      const head = await this.#head(key);
      if (this.#isOwn(head)) break;
      this.#checkConditions(head);
      if (tries > MAX_SWAP_TRIES) throw unavailable();
      if (await put(key, head ? { etagMatches: head.etag } : IF_FREE)) break;
    }
    this.#keep(key, this.#target.uploadId);
    // The file is stored, so a failure to delete the temporary object is ignored.
    if (this.#copier && parts.length > 0) await this.#deleteOwn(this.#partsKey()).catch(() => {});
  }

  #putOf(bytes: Uint8Array): Put {
    return async (key, onlyIf) =>
      await this.#service.withRetries(() => this.#bucket.put(key, bytes, { ...this.#metadata(), onlyIf })) !== null;
  }

  #completionOf(parts: UploadedPart[], rest: Uint8Array): Put {
    const { swapping, withRetries } = this.#service;
    let allParts = rest.length === 0 ? parts : undefined;
    const complete: Put = async (key, onlyIf) => {
      allParts ??= [...parts, await this.addPart(parts.length + 1, rest)];
      if ("completeIf" in swapping) return await swapping.completeIf(key, this.#target.uploadId!, allParts, onlyIf);
      if (onlyIf && (await this.#head(key))?.etag !== onlyIf.etagMatches) return false;
      await this.#multipart().complete(allParts);
      return true;
    };
    // An upload cannot be completed twice, so a try whose answer was lost is known by its object.
    return (key, onlyIf) =>
      withRetries(() =>
        complete(key, onlyIf).catch(async (error) => {
          if (await this.#isStoredAt(key).catch(() => false)) return true;
          throw error;
        })
      );
  }

  /** Where the parts are put together under another key, adds the copy from there. */
  #copyOf(complete: Put): Put {
    const copier = this.#copier;
    if (!copier) return complete;
    return async (key, onlyIf) => {
      const from = this.#partsKey();
      if (!await this.#isStoredAt(from)) await complete(from);
      const written = await this.#service.withRetries(() => copier.copy(from, key, { ...this.#metadata(), onlyIf }));
      if (written !== undefined) return written;
      throw new ActionError(500, "io", saving(this.#target.name), "its parts were removed");
    };
  }

  #keep(key: string | undefined, uploadId?: string): void {
    Object.assign(this.#target, { key, uploadId });
    this.#onChange();
  }

  /** Checks the preconditions. This upload's own object passes, and another upload's reservation counts as no file. */
  #checkConditions(head: ObjectHead | null): void {
    if (this.#isOwn(head)) return;
    const current = isFile(head) ? { etag: `"${head!.etag}"`, modified: modifiedOf(head!) } : undefined;
    checkConditions(this.#target.conditions, this.#target.name, current);
  }

  async #refuseFolder(key: string): Promise<void> {
    if (!await isFolder(this.#service, key)) return;
    throw new ActionError(409, "exists", saving(this.#target.name), "a folder has that name");
  }

  #checkSize(size: number): void {
    const most = this.#copier?.maxCopyBytes ?? Infinity;
    if (size <= most) return;
    const reason = `with a precondition, it may replace a file only up to ${formatLimit(most)}`;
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

  #claim(key: string): Claim {
    const { prefix, token } = this.#target;
    return { key, prefix, token };
  }

  #head(key: string): Promise<ObjectHead | null> {
    return this.#service.withRetries(() => this.#bucket.head(key));
  }

  #isOwn(head: ObjectHead | null): boolean {
    return writerOf(head) === this.#target.token;
  }

  /** Whether this upload's file is at a key. */
  async #isStoredAt(key: string): Promise<boolean> {
    const head = await this.#head(key);
    return this.#isOwn(head) && isFile(head);
  }

  /** Each try checks the owner again, since the previous one may have freed the key for another upload. */
  #deleteOwn(key: string): Promise<void> {
    return this.#service.withRetries(async () => {
      if (this.#isOwn(await this.#head(key))) await this.#bucket.delete(key);
    });
  }

  #metadata(): ObjectMetadata {
    const { type, token, modified } = this.#target;
    return { httpMetadata: { contentType: type }, customMetadata: fileMetadata(token, modified) };
  }

  #multipart(): Multipart {
    return this.#bucket.resumeMultipartUpload(this.#partsKey(), this.#target.uploadId!);
  }

  async #noFreeKey(): Promise<TransferError> {
    const isClaimed = !await this.#head(this.#candidateKey(0));
    return this.#nameTaken(isClaimed ? "an unfinished upload has the name" : undefined);
  }

  #nameTaken(reason = "the name is taken"): TransferError {
    const { name, conditions } = this.#target;
    return new ActionError(needsFreeName(conditions) ? 412 : 409, "exists", saving(name), reason);
  }
}
