import { BoundedMap } from "../lib/bounded-map.ts";
import { backOff } from "../lib/retry.ts";
import { pause } from "../lib/timers.ts";
import { CLAIM_LASTS, markerClaims } from "../objects/claims.ts";
import type { Claim, Claims, ObjectBucket, ObjectMetadata } from "../objects/service.ts";
import { ifAllowed, withRetries } from "./errors.ts";
import type { MultipartUploads } from "./multipart.ts";
import type { Rights } from "./rights.ts";

/** How often uploads may all give way to each other, and the first pause after that in milliseconds. */
const MAX_TIES = 8;
const FIRST_PAUSE = 50;

/** The id of the only upload at a key, or else why there is none: another holds the key, or a right is lacking. */
type Opened = { uploadId: string } | "held" | "unable";

/** The claims of this process, by their objects' URLs. A Worker makes a new sink for each request. */
const local = new BoundedMap<string, { token: string; until: number }>(10_000);

/**
 * An open multipart upload is the claim on its key: it is no object, and goes when the file comes. Each upload creates
 * its own and then lists the key's, so of two at least one sees the other and gives way. That needs no conditional
 * write. Credentials that may not list or abort uploads use markers, if they may delete those.
 */
export class UploadClaims implements Claims {
  readonly #url: URL;
  readonly #uploads: MultipartUploads;
  readonly #rights: Rights;
  readonly #markers: Claims;
  #mayListAndAbort = true;
  /** The tokens of the uploads that may have a marker. */
  readonly #marked = new Set<string>();

  constructor(url: URL, bucket: ObjectBucket, uploads: MultipartUploads, rights: Rights) {
    this.#url = url;
    this.#uploads = uploads;
    this.#rights = rights;
    this.#markers = markerClaims(bucket, withRetries);
  }

  async whileHolding(claim: Claim, put: () => Promise<boolean>): Promise<boolean> {
    if (!this.#takeLocally(claim)) return false;
    try {
      const opened = await this.#open(claim.key);
      if (opened === "held") return false;
      if (opened === "unable") return await this.#markers.whileHolding(claim, put);
      return await put().finally(() => this.#abort(claim.key, opened.uploadId).catch(() => {}));
    } finally {
      await this.release(claim);
    }
  }

  async begin(claim: Claim, metadata: ObjectMetadata): Promise<string | undefined> {
    if (!this.#takeLocally(claim)) return undefined;
    const opened = await this.#open(claim.key, metadata);
    if (typeof opened === "object") return opened.uploadId;
    const uploadId = opened === "unable" ? await this.#beginUnlisted(claim, metadata) : undefined;
    if (uploadId === undefined) await this.release(claim);
    return uploadId;
  }

  async release(claim: Claim): Promise<void> {
    const id = this.#url.href + claim.key;
    if (local.get(id)?.token === claim.token) local.delete(id);
    if (this.#marked.delete(claim.token)) await this.#markers.release(claim);
  }

  async #open(key: string, metadata?: ObjectMetadata): Promise<Opened> {
    for (let ties = 0; this.#mayListAndAbort; ties++) {
      const upload = await ifAllowed(this.#uploads.create(key, metadata));
      if (!upload) break;
      let isAlone = false;
      try {
        isAlone = await this.#isAlone(key, upload.uploadId);
      } finally {
        if (!isAlone) await this.#abort(key, upload.uploadId);
      }
      if (isAlone) return upload;
      if (!this.#mayListAndAbort) break;
      // If all gave way, the last of them finds the key free, and tries again.
      if (ties === MAX_TIES || !await this.#isAlone(key, upload.uploadId)) return "held";
      await pause(backOff(ties, FIRST_PAUSE));
    }
    return "unable";
  }

  async #isAlone(key: string, uploadId: string): Promise<boolean> {
    const rivals = await this.#uploads.rivalsOf(key, uploadId);
    if (!rivals) this.#mayListAndAbort = false;
    return rivals?.every(({ age }) => age >= CLAIM_LASTS) ?? false;
  }

  async #beginUnlisted(claim: Claim, metadata: ObjectMetadata): Promise<string | undefined> {
    if (!await withRetries(this.#rights.mayDelete)) return (await this.#uploads.create(claim.key, metadata)).uploadId;
    this.#marked.add(claim.token);
    const uploadId = await this.#markers.begin(claim, metadata);
    if (uploadId === undefined) this.#marked.delete(claim.token);
    return uploadId;
  }

  async #abort(key: string, uploadId: string): Promise<void> {
    const abort = () => this.#uploads.resume(key, uploadId).abort().then(() => true);
    if (!await ifAllowed(withRetries(abort))) this.#mayListAndAbort = false;
  }

  #takeLocally({ key, token }: Claim): boolean {
    const id = this.#url.href + key;
    const holder = local.get(id);
    if (holder && holder.token !== token && holder.until > Date.now()) return false;
    local.set(id, { token, until: Date.now() + CLAIM_LASTS });
    return true;
  }
}
