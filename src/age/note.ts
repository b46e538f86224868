/** A note carries a file's name and other metadata. It is a small age file of JSON, in base64. */
import { chunksOf, collect } from "../lib/stages.ts";
import { fromBase64, toBase64 } from "./base64.ts";
import { Decryptor } from "./decryptor.ts";
import { Encryptor } from "./encryptor.ts";
import { cutOff, damaged, wrongNote } from "./errors.ts";

/** Anyone with the link can write a note, so its name is as untrusted as any other from a client. */
export interface Note {
  name?: string;
  type?: string;
  /** Bytes of plaintext. */
  size?: number;
  /** Epoch milliseconds. */
  modified?: number;
  /** A download's permission bits. */
  mode?: number;
  /** The id of the age file that it describes, so that nobody in between can swap two notes. */
  file?: string;
  /** With a download: set for a folder's archive, to its top-level names. Empty if they are withheld. */
  folder?: string[];
  /** With a folder's tar: the first paths that the sender could not read. */
  unreadable?: string[];
  /** With a download: set for a folder in the archive that its sender chose, which is not for `get` to unpack. */
  packed?: boolean;
  /** With a download: set for a short text, which a page shows. */
  text?: boolean;
  /** With a download: the nonce of the request, so that the note of an earlier version cannot be replayed. */
  nonce?: string;
}

const VERSION = 1;
/** A note is padded to a multiple of this many bytes, so that its length reveals little about the name's. */
const PADDING = 256;

export async function sealNote(note: Note, recipient: string): Promise<string> {
  const json = new TextEncoder().encode(JSON.stringify({ version: VERSION, ...note }));
  const padded = new Uint8Array(Math.ceil(json.length / PADDING) * PADDING).fill(0x20);
  padded.set(json);
  const encryptor = await Encryptor.create(recipient);
  return toBase64(await collect(await encryptor.read({ open: () => chunksOf(padded) })));
}

/** Decrypts a note, which also proves that the key is right. A file's bare prefix counts as an empty note. */
export async function openNote(sealed: string, identity: string): Promise<Note> {
  const bytes = fromBase64(sealed);
  const input = chunksOf(bytes);
  const decryptor = new Decryptor(identity);
  const prefix = await decryptor.begin(input);
  if (prefix.bytes.length === bytes.length) return {};
  return parseNote(new TextDecoder().decode(await collect(decryptor.read(input))));
}

/** Throws unless a note is that of the age file with this id, and of this size of plaintext where both know it. */
export function checkDescribes(note: Note, { id, size }: { id: string; size?: number }): void {
  if (note.file !== id) throw wrongNote();
  if (size === undefined || note.size === undefined || size === note.size) return;
  throw size < note.size ? cutOff() : wrongNote();
}

function parseNote(json: string): Note {
  let fields: Record<string, unknown>;
  try {
    fields = Object(JSON.parse(json));
  } catch (cause) {
    throw damaged("its note is not JSON", cause);
  }
  const { version, name, type, size, modified, mode, file, folder, unreadable, packed, text, nonce } = fields;
  if (version !== VERSION) throw damaged("its note is of another version");
  const isText = (value: unknown) => typeof value === "string";
  const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;
  return {
    name: isText(name) ? name : undefined,
    type: isText(type) ? type : undefined,
    size: isCount(size) ? size : undefined,
    modified: isCount(modified) ? modified : undefined,
    mode: isCount(mode) ? mode & 0o777 : undefined,
    file: isText(file) ? file : undefined,
    folder: Array.isArray(folder) ? folder.filter(isText) : undefined,
    unreadable: Array.isArray(unreadable) ? unreadable.filter(isText) : undefined,
    packed: packed === true || undefined,
    text: text === true,
    nonce: isText(nonce) ? nonce : undefined,
  };
}
