/** `get` for a link with a key. The download sees the age file; the wrapped target gets only verified plaintext. */
import { fromBase64, toBase64 } from "../age/base64.ts";
import { Gathering } from "../age/blocks.ts";
import { Decryptor } from "../age/decryptor.ts";
import { cutOff } from "../age/errors.ts";
import { CHUNK_SIZE, chunkCount, decryptedSize, ENCRYPTED_NAME, encryptedSize } from "../age/format.ts";
import { type Note, openNote } from "../age/note.ts";
import { isOk } from "../http/client.ts";
import { ENCRYPTED_HEADER } from "../http/encryption.ts";
import { ANY_NAMES, FOLDER_HEADER } from "../http/folder-header.ts";
import { type RetryingClient, unlessServerFailed } from "../http/retrying-client.ts";
import { safeName } from "../lib/file-name.ts";
import { chunksOf, collect, pipe } from "../lib/stages.ts";
import type { Offer } from "./offer.ts";
import type { DownloadTarget, Held, Stored } from "./target.ts";

/** What a link's fragment holds. */
interface DownloadKey {
  identity: string;
  name?: string;
}

/** The state of one age file's download. */
interface AgeDownload {
  /** The server's offer, which describes the ciphertext. */
  offer: Offer;
  decryptor: Decryptor;
  /** Whether the wrapped target's `begin` has been called, which needs the age header. */
  begun: boolean;
  /** Bytes of plaintext to skip, because an earlier run stopped within a chunk and has stored them. */
  repeated: number;
  /** Set where an earlier run has stored every byte. */
  wasWhole?: boolean;
}

export class DecryptingTarget implements DownloadTarget {
  readonly decrypts = true;
  readonly takesFolders: boolean;
  readonly check?: (offer: Offer) => Promise<void>;
  readonly #target: DownloadTarget;
  readonly #key: DownloadKey;
  readonly #note: Note;
  readonly #output = new Gathering(CHUNK_SIZE);
  #reading?: AgeDownload;

  /** Checks the key with a HEAD, which does not spend the link, and resumes what an earlier run has left. */
  static async open(
    target: DownloadTarget,
    link: URL,
    key: DownloadKey,
    http: RetryingClient,
  ): Promise<DecryptingTarget> {
    const reading = await resumeEarlier(target.held, key.identity);
    const earlier = reading && target.held!.offer;
    const note = reading?.wasWhole ? undefined : await noteAt(link, target, key, http);
    return new DecryptingTarget(target, key, note ?? earlier ?? {}, reading);
  }

  private constructor(target: DownloadTarget, key: DownloadKey, note: Note, reading: AgeDownload | undefined) {
    // Only the note can mark a reply as a folder's archive, since nothing else is sure to come from the sender.
    this.takesFolders = target.takesFolders && note.folder !== undefined;
    if (target.check) this.check = (offer) => target.check!(this.shown(offer));
    this.#target = target;
    this.#key = key;
    this.#note = note;
    this.#reading = reading;
  }

  get held(): Held | undefined {
    if (!this.#reading) return undefined;
    const { offer, decryptor, wasWhole } = this.#reading;
    const bytes = wasWhole ? offer.size! : decryptor.offset;
    return { offer, bytes, whole: bytes === offer.size };
  }

  shown(offer: Offer): Offer {
    const { name = this.#key.name, modified, folder } = this.#note;
    return {
      ...offer,
      name: safeName(name ?? offer.name.replace(/\.age$/i, "")) || "download",
      size: offer.size === undefined ? undefined : this.shownBytes(offer.size),
      modified,
      folder: this.takesFolders ? folder!.map(safeName).filter(Boolean) : undefined,
    };
  }

  shownBytes(bytes: number): number {
    return decryptedSize(bytes, this.#reading?.decryptor.prefix?.bytes.length);
  }

  begin(offer: Offer): Promise<void> {
    this.#reading = { offer, decryptor: new Decryptor(this.#key.identity), begun: false, repeated: 0 };
    return Promise.resolve();
  }

  async write(chunk: Uint8Array): Promise<void> {
    const plaintext = this.#reading!.decryptor.read(chunksOf(chunk), () => false, this.#output);
    await pipe(plaintext, { write: (verified) => this.#store(verified) });
  }

  async finish(): Promise<Stored> {
    const { decryptor, wasWhole } = this.#reading!;
    // A later run treats a file of full length as complete, so the last bytes are stored only once that is verified.
    if (!wasWhole) await this.#store(await collect(decryptor.read(chunksOf())));
    return await this.#target.finish();
  }

  async #store(plaintext: Uint8Array): Promise<void> {
    const reading = this.#reading!;
    if (!reading.begun) await this.#target.begin(this.#offerToStore(reading));
    reading.begun = true;
    const fresh = plaintext.subarray(reading.repeated);
    reading.repeated -= plaintext.length - fresh.length;
    if (fresh.length > 0) await this.#target.write(fresh);
  }

  #offerToStore({ offer, decryptor }: AgeDownload): Offer {
    const shown = this.shown(offer);
    if (shown.size === undefined) return shown;
    const prefix = decryptor.prefix!.bytes;
    // If no age file can have this size, non-final chunks could add up to the full length and look complete.
    if (encryptedSize(shown.size, prefix.length) !== offer.size) throw cutOff();
    return { ...shown, agePrefix: toBase64(prefix) };
  }
}

/** Resumes at the start of the chunk in which an earlier run stopped, if that run had this key. */
async function resumeEarlier(held: Held | undefined, identity: string): Promise<AgeDownload | undefined> {
  const { agePrefix, size } = held?.offer ?? {};
  if (!held?.bytes || agePrefix === undefined || size === undefined) return undefined;
  try {
    const prefix = fromBase64(agePrefix);
    const index = Math.min(Math.floor(held.bytes / CHUNK_SIZE), chunkCount(size) - 1);
    return {
      offer: { ...held.offer, name: ENCRYPTED_NAME, size: encryptedSize(size, prefix.length) },
      decryptor: await Decryptor.at(index, prefix, identity),
      begun: true,
      repeated: held.bytes - index * CHUNK_SIZE,
      wasWhole: held.whole,
    };
  } catch {
    return undefined;
  }
}

/** The link's note, if any, since any server can hold an age file. A refusal is left to the GET, which explains it. */
async function noteAt(
  url: URL,
  target: DownloadTarget,
  key: DownloadKey,
  http: RetryingClient,
): Promise<Note | undefined> {
  const headers = { ...target.takesFolders && { [FOLDER_HEADER]: ANY_NAMES } };
  const reply = await http.retry(() => http.request({ url, method: "HEAD", headers }).catch(unlessServerFailed));
  const sealed = reply && isOk(reply) && reply.headers.get(ENCRYPTED_HEADER);
  return sealed ? await openNote(sealed, key.identity) : undefined;
}
