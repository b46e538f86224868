/**
 * `get` for a link with a key. The download sees the age file; the wrapped target gets only verified plaintext, and a
 * name, size and version that come from the link or from a verified note.
 */
import { fromBase64, toBase64 } from "../age/base64.ts";
import { Gathering } from "../age/blocks.ts";
import { Decryptor } from "../age/decryptor.ts";
import { type DownloadKeys, downloadKeys } from "../age/download-keys.ts";
import { cutOff, damaged, wrongNote } from "../age/errors.ts";
import { CHUNK_SIZE, chunkCount, decryptedSize, ENCRYPTED_NAME, encryptedSize } from "../age/format.ts";
import { checkDescribes, type Note, openNote } from "../age/note.ts";
import { openPrefix, type Prefix } from "../age/prefix.ts";
import { decodePath } from "../http/header-value.ts";
import type { Entry } from "../http/manifest.ts";
import { safeName } from "../lib/file-name.ts";
import { randomHex } from "../lib/hex.ts";
import { promisesToConfirm } from "../lib/random.ts";
import { chunksOf, collect, pipe } from "../lib/stages.ts";
import type { Offer } from "./offer.ts";
import type { Compare, DownloadTarget, FolderTarget, Held, Stored } from "./target.ts";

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
  readonly sealer: DownloadKeys;
  readonly nonce = randomHex(16);
  readonly #target: DownloadTarget;
  readonly #identity: string;
  readonly #nameInLink: string;
  readonly #output = new Gathering(CHUNK_SIZE);
  /** Whether the server is known to send the note of each file with that file. Any other server may have none. */
  #bindsNotes: boolean;
  #note: Note = {};
  #isPrepared = false;
  #reading?: AgeDownload;

  /** Resumes what an earlier run has left. */
  static async open(target: DownloadTarget, link: URL, key: DownloadKey): Promise<DecryptingTarget> {
    const decrypting = new DecryptingTarget(target, link, key);
    await decrypting.#resumeEarlier();
    if (decrypting.#reading) decrypting.#note = target.held!.offer;
    return decrypting;
  }

  private constructor(target: DownloadTarget, link: URL, { identity, name }: DownloadKey) {
    this.sealer = downloadKeys(identity);
    this.#target = target;
    this.#identity = identity;
    this.#nameInLink = name ?? decodePath(link.pathname.split("/").pop()!).replace(/\.age$/i, "");
    this.#bindsNotes = promisesToConfirm(link);
  }

  /** Only a note can mark a reply as a folder's archive, since nothing else is sure to come from the sender. */
  get takesFolders(): boolean {
    return this.#target.takesFolders && (this.#bindsNotes || !this.#isPrepared || this.#note.folder !== undefined);
  }

  get transfer(): string | undefined {
    return this.#target.transfer;
  }

  get held(): Held | undefined {
    if (!this.#reading) return undefined;
    const { offer, decryptor, wasWhole } = this.#reading;
    // What an earlier run began is of the current version only if a note of this run says so.
    const isCurrent = !decryptor.prefix || this.#note.file === decryptor.prefix.id;
    if (this.#bindsNotes && !isCurrent && !wasWhole && !this.#note.folder) return undefined;
    const bytes = wasWhole ? offer.size! : decryptor.offset;
    return { offer, bytes, whole: bytes === offer.size };
  }

  shown(offer: Offer): Offer {
    const { name = this.#nameInLink, modified, mode, folder, unreadable } = this.#note;
    return {
      name: safeName(name) || "download",
      size: offer.size === undefined ? undefined : this.shownBytes(offer.size),
      modified,
      mode,
      unreadable,
      validator: offer.validator,
      location: offer.location,
      folder: this.#target.takesFolders ? folder?.map(safeName).filter(Boolean) : undefined,
    };
  }

  shownBytes(bytes: number): number {
    return decryptedSize(bytes, this.#reading?.decryptor.prefix?.bytes.length);
  }

  /** Checks the key, which a HEAD lets it do without spending the link. */
  readonly prepare = async (offer: Offer, compare?: Compare): Promise<void> => {
    const { note, keyCheck } = offer.sealed ?? {};
    this.#isPrepared = true;
    if (note !== undefined || this.#bindsNotes) await this.#openNote(note);
    else if (keyCheck !== undefined) this.#note = await openNote(keyCheck, this.#identity);
    const hasPrefix = this.#bindsNotes && keyCheck !== undefined && !this.#note.folder;
    if (!hasPrefix) return await this.#target.prepare?.(this.shown(offer));
    await this.#target.prepare?.(
      this.#offerToStore(offer, await openPrefix(fromBase64(keyCheck), this.#identity)),
      compare,
    );
    await this.#resumeEarlier();
  };

  async begin(offer: Offer): Promise<void> {
    const note = offer.sealed?.note;
    if (note !== undefined || this.#bindsNotes) await this.#openNote(note);
    const isTar = this.#bindsNotes && this.#note.folder !== undefined;
    const identity = isTar ? (await this.sealer.of("tar")).identity : this.#identity;
    this.#reading = { offer, decryptor: new Decryptor(identity), begun: false, repeated: 0 };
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

  openFolder(name: string, entries: Entry[]): Promise<FolderTarget> {
    return this.#target.openFolder!(name, entries);
  }

  async #openNote(sealed: string | undefined): Promise<void> {
    if (sealed === undefined) throw damaged("its note is missing");
    const note = await openNote(sealed, (await this.sealer.of("note")).identity);
    // A folder comes in the form that was asked for, unless someone in between has changed the request.
    const isOtherForm = this.#target.takesFolders ? note.packed : note.folder;
    if (isOtherForm || note.name === undefined || note.nonce !== this.nonce) throw wrongNote();
    this.#note = note;
    this.#bindsNotes = true;
  }

  async #store(plaintext: Uint8Array): Promise<void> {
    const reading = this.#reading!;
    if (!reading.begun) await this.#target.begin(this.#offerToStore(reading.offer, reading.decryptor.prefix!));
    reading.begun = true;
    const fresh = plaintext.subarray(reading.repeated);
    reading.repeated -= plaintext.length - fresh.length;
    if (fresh.length > 0) await this.#target.write(fresh);
  }

  #offerToStore(offer: Offer, { id, bytes: prefix }: Prefix): Offer {
    const shown = { ...this.shown(offer), size: offer.size && decryptedSize(offer.size, prefix.length) };
    if (this.#bindsNotes) {
      checkDescribes(this.#note, { id, size: shown.size });
      shown.validator &&= `"${id}"`;
    }
    if (shown.size === undefined) return shown;
    // If no age file can have this size, non-final chunks could add up to the full length and look complete.
    if (encryptedSize(shown.size, prefix.length) !== offer.size) throw cutOff();
    return { ...shown, agePrefix: toBase64(prefix) };
  }

  /** Resumes at the start of the chunk in which the target's bytes end, if their age file is for this link's key. */
  async #resumeEarlier(): Promise<void> {
    const { held } = this.#target;
    const { agePrefix, size, folder } = held?.offer ?? {};
    this.#reading = undefined;
    if (!held?.bytes || agePrefix === undefined || size === undefined) return;
    const index = Math.min(Math.floor(held.bytes / CHUNK_SIZE), chunkCount(size) - 1);
    for (const identity of [this.#identity, ...folder ? [(await this.sealer.of("tar")).identity] : []]) {
      try {
        const prefix = fromBase64(agePrefix);
        this.#reading = {
          offer: { ...held.offer, name: ENCRYPTED_NAME, size: encryptedSize(size, prefix.length) },
          decryptor: await Decryptor.at(index, prefix, identity),
          begun: true,
          repeated: held.bytes - index * CHUNK_SIZE,
          wasWhole: held.whole,
        };
        return;
      } catch {
        // It is for another key.
      }
    }
  }
}
