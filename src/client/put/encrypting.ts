/** The two ways in which `put` encrypts. No key is stored, so a later run starts an unfinished file again. */
import { Encryptor, type Plaintext } from "../../age/encryptor.ts";
import { decryptedSize, ENCRYPTED_NAME, ENCRYPTED_TYPE, encryptedSize } from "../../age/format.ts";
import { createKeys, downloadFragment } from "../../age/keys.ts";
import { sealNote } from "../../age/note.ts";
import { NOTE_METADATA } from "../../http/encryption.ts";
import { percentBytes } from "../../http/header-value.ts";
import { nameMetadata } from "../../http/tus.ts";
import { ChunkReader } from "../../lib/chunk-reader.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { printable } from "../../lib/file-name.ts";
import { concat, inSequence } from "../../lib/stages.ts";
import { typeOfName } from "../../transfer/download.ts";
import { badReply, type Confirmation } from "../../uploader/replies.ts";
import { endsEarly } from "./content.ts";
import type { Encrypting, Envelope } from "./envelope.ts";
import type { PutContext, Rereadable } from "./payload.ts";
import { printResult } from "./results.ts";

/** A longer result is no list of links, and is not read to its end. */
const MAX_LIST_SIZE = 8192;
/** It has no fragment, and nothing that a shell would expand or that would end a quotation. */
const LINK = /^https?:\/\/[\w.~%+,:=@/?&()[\]-]+$/i;

/** For a `receive --encrypt` link. Each file's name and details travel in a note. */
export function encryptingFor(recipient: string): Encrypting {
  return {
    isForLink: true,
    recipient,
    async envelopeFor({ name, size, modified }) {
      const encryptor = await Encryptor.create(recipient);
      const note = await sealNote({ name, type: typeOfName(name), size, modified, file: encryptor.id }, recipient);
      return { ...around(encryptor), metadata: { [NOTE_METADATA]: note }, printResult };
    },
  };
}

/** For a server that only stores. Each file has a key of its own, since its link may go to another person. */
export const encryptingEach: Encrypting = {
  isForLink: false,
  async envelopeFor({ name }) {
    const { identity, recipient } = await createKeys();
    return {
      ...around(await Encryptor.create(recipient)),
      metadata: { ...nameMetadata(ENCRYPTED_NAME), filetype: ENCRYPTED_TYPE },
      async printResult(context, stored, earlier) {
        let result = "";
        try {
          result = await readResult(context, stored, earlier);
        } finally {
          // The file is stored, and is lost without its key.
          await earlier;
          const { storedAs, links, remark } = trusted(result, stored);
          if (remark) context.notice(remark);
          const fragment = downloadFragment(identity, name.split("/").pop()!);
          const text = links.map((link) => `${link}${fragment}\n`).join("") || keyFile(identity, name, storedAs);
          await context.print(new TextEncoder().encode(text));
        }
      },
      async printKey({ print }, earlier) {
        await earlier;
        await print(new TextEncoder().encode(keyFile(identity, name))).catch(() => {});
      },
    };
  },
};

/** Every read of one upload goes through one Encryptor, which never encrypts changed bytes under a used nonce. */
export function around(encryptor: Encryptor): Pick<Envelope, "aroundFile" | "aroundStream" | "contentSize" | "pathOf"> {
  function read(plaintext: Plaintext, start: number): Chunks {
    const reads = [() => encryptor.read(plaintext, { start, end: Infinity })];
    return inSequence(() => reads.pop()?.());
  }
  return {
    aroundFile: (file) => ({ size: encryptedSize(file.size), open: (start) => read(plaintextOf(file), start) }),
    aroundStream: (chunks) => read({ open: () => chunks }, 0),
    contentSize: (sent) => decryptedSize(sent),
    pathOf: () => undefined,
  };
}

function plaintextOf(bytes: Rereadable): Plaintext {
  const { size } = bytes;
  return {
    size,
    open({ start, end } = { start: 0, end: size }) {
      const rest = bytes.open(start);
      if (end === size) return rest;
      const part = new ChunkReader(rest, endsEarly).bytes(end - start);
      const cancel = (reason: unknown) => rest.cancel?.(reason);
      return { read: async () => await part.read() ?? void await cancel(undefined), cancel };
    },
  };
}

/** The start of the server's result. It is not printed, since the server could pass a key of its own off as ours. */
async function readResult(context: PutContext, stored: Confirmation, earlier: Promise<unknown>): Promise<string> {
  let bytes: Uint8Array = new Uint8Array(0);
  const print = (chunk: Uint8Array) => {
    bytes = concat(bytes, chunk);
    return bytes.length > MAX_LIST_SIZE ? Promise.reject(badReply("it is too long")) : Promise.resolve();
  };
  await printResult({ ...context, print }, stored, earlier).catch((error) => {
    if (bytes.length <= MAX_LIST_SIZE) throw error;
  });
  return bytes.length > MAX_LIST_SIZE ? "" : new TextDecoder().decode(bytes);
}

/** What may be printed of a server's words: the file's name and links for stdout, and anything else for stderr. */
function trusted(result: string, { name = ENCRYPTED_NAME }: Confirmation) {
  const storedAs = hasKey(name) ? ENCRYPTED_NAME : name;
  if (hasKey(result)) return { storedAs, links: [], remark: "The server's reply is not shown, since it has a key" };
  const links = linksIn(result);
  const text = links.length > 0 ? "" : result.trim().replace(/\s+/g, " ");
  return { storedAs, links, remark: text && `The server replied: ${text}` };
}

/** Whether a server's text has a key, also one that shows only once a link is decoded or the text is printed. */
function hasKey(text: string): boolean {
  return /AGE-(SECRET-KEY|PLUGIN)-/i.test(printable(percentBytes(text)) + printable(text));
}

/** The links of a text/uri-list. None if it has a line that is neither a link nor a comment. */
function linksIn(text: string): string[] {
  const entries = text.split("\n").map((line) => line.trim()).filter((line) => line !== "" && !line.startsWith("#"));
  return entries.every((entry) => LINK.test(entry)) ? entries : [];
}

/** An identity file for `age -d -i`. */
function keyFile(identity: string, name: string, storedAs?: string): string {
  const place = storedAs === undefined ? "which may be stored" : `stored as "${printable(storedAs)}"`;
  return `# For age -d -i: the key of "${printable(name)}", ${place}\n${identity}\n`;
}
