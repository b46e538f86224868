/** Encrypted uploads by tus. They are decrypted as they come, so a store holds only verified plaintext. */
import { Decryptor } from "../../age/decryptor.ts";
import { cutOff, damaged } from "../../age/errors.ts";
import { type Note, openNote } from "../../age/note.ts";
import { prefixSizeOf } from "../../age/prefix.ts";
import { markCheck } from "../../age/seals.ts";
import { NOTE_METADATA } from "../../http/encryption.ts";
import { chunksOf, tap } from "../../lib/stages.ts";
import { describeUpload } from "../../transfer/incoming.ts";
import type { Decoding, Draft, UploadDecoder } from "../../tus/decoding.ts";
import { badTus, parseMetadata } from "../../tus/metadata.ts";
import { plainName } from "./files.ts";

/** An upload shows the key by its note, or else by its header. It gets no turn before, so spends no strict link. */
export function decryptingUploads(identity: string): UploadDecoder {
  return async (draft) => {
    if (draft.bundle) throw badTus("an encrypted link takes no bundles");
    if (draft.digest) throw badTus("an encrypted link checks no Repr-Digest, since age verifies every byte");
    const sealed = parseMetadata(draft.metadata ?? "").get(NOTE_METADATA);
    const note = sealed === undefined ? undefined : await openNote(sealed, identity);
    const file = {
      ...draft,
      ...note ? describeUpload(note.name, note.type) : plainName(draft.name),
      size: note?.size,
      metadata: note?.modified ? `lastModified ${btoa(String(note.modified))}` : undefined,
    };
    const decoding = decrypting(new Decryptor(identity), draft, note);
    if (!note) decoding.showsKey = (start, isAll) => hasHeaderFor(identity, start, isAll);
    return { file, decoding };
  };
}

async function hasHeaderFor(identity: string, start: Uint8Array, isAll: boolean): Promise<boolean> {
  if (!isAll && prefixSizeOf(start) === undefined) return false;
  await new Decryptor(identity).begin(chunksOf(start));
  return true;
}

function decrypting(decryptor: Decryptor, { size, metadata }: Draft, note: Note | undefined): Decoding {
  const sent = {
    get offset() {
      return decryptor.offset;
    },
    size,
    metadata,
  };
  const checkMark = markCheck(false);
  let decrypted = 0;

  function checkNote(): void {
    if (!note) return;
    const fits = note.size === undefined || (decryptor.isWhole ? decrypted === note.size : decrypted <= note.size);
    if (!fits || note.file !== decryptor.prefix!.id) throw damaged("it is not the file that its note describes");
  }

  return {
    sent,
    stage: (chunks) =>
      tap(decryptor.read(chunks, () => sent.offset === sent.size), (chunk) => {
        checkMark(chunk);
        decrypted += chunk.length;
        checkNote();
      }),
    checkWhole() {
      if (!decryptor.isWhole) throw cutOff();
      checkNote();
    },
  };
}
