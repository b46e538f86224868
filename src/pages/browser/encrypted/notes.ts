/** The notes of a download: the one in the page, and the one that comes with the file. */
import { fromBase64 } from "../../../age/base64.ts";
import { downloadKeys } from "../../../age/download-keys.ts";
import { damaged, wrongNote } from "../../../age/errors.ts";
import { OWN_PREFIX_SIZE } from "../../../age/format.ts";
import { checkDescribes, type Note, openNote } from "../../../age/note.ts";

/** A server that has no key gives the file's prefix in place of a note. */
function isPrefix(note: string): boolean {
  return fromBase64(note).length === OWN_PREFIX_SIZE;
}

export async function openPageNote(note: string, identity: string): Promise<Note> {
  return await openNote(note, isPrefix(note) ? identity : (await downloadKeys(identity).of("note")).identity);
}

/** Throws unless the age file is the one that the page has shown. */
export async function checkFileNote(
  { page, reply }: { page: string; reply: string | null },
  identity: string,
  file: { id: string; size?: number },
): Promise<void> {
  if (isPrefix(page)) return;
  if (reply === null) throw damaged("its note is missing");
  const [shown, own] = await Promise.all([openPageNote(page, identity), openPageNote(reply, identity)]);
  checkDescribes(own, file);
  if (own.name !== shown.name) throw wrongNote();
}
