/** The two ways in which `put` encrypts. No key is stored, so a later run starts an unfinished file again. */
import { Encryptor, type Plaintext } from "../../age/encryptor.ts";
import { decryptedSize, ENCRYPTED_NAME, ENCRYPTED_TYPE, encryptedSize } from "../../age/format.ts";
import { createKeys, downloadFragment } from "../../age/keys.ts";
import { sealNote } from "../../age/note.ts";
import { NOTE_METADATA } from "../../http/encryption.ts";
import { nameMetadata } from "../../http/tus.ts";
import { ChunkReader } from "../../lib/chunk-reader.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { printable } from "../../lib/file-name.ts";
import { concat, inSequence } from "../../lib/stages.ts";
import { typeOfName } from "../../transfer/download.ts";
import { endsEarly } from "./content.ts";
import type { Encrypting, Envelope } from "./envelope.ts";
import type { PutContext, Rereadable } from "./payload.ts";
import { printResult } from "./results.ts";

/** A longer result is not treated as a list of links. */
const MAX_LIST_SIZE = 8192;
const LINK = /^https?:\/\/[^\s#]+$/i;

/** For a `receive --encrypt` link. Each file's name and details travel in a note. */
export function encryptingFor(recipient: string): Encrypting {
  return {
    isForLink: true,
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
        const result = bufferLinks(context);
        try {
          await printResult({ ...context, print: result.print }, stored, earlier);
        } finally {
          // The file is stored, and is lost without its key.
          await earlier;
          const key = keyFile(identity, name, stored.name ?? ENCRYPTED_NAME);
          await result.end(downloadFragment(identity, name.split("/").pop()!), key);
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
function around(encryptor: Encryptor): Pick<Envelope, "aroundFile" | "aroundStream" | "contentSize" | "pathOf"> {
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

function plaintextOf({ size, open }: Rereadable): Plaintext {
  return {
    size,
    open({ start, end } = { start: 0, end: size }) {
      const rest = open(start);
      if (end === size) return rest;
      const part = new ChunkReader(rest, endsEarly).bytes(end - start);
      const cancel = (reason: unknown) => rest.cancel?.(reason);
      return { read: async () => await part.read() ?? void await cancel(undefined), cancel };
    },
  };
}

/** Buffers a result that may be a list of links. `end` adds the fragment to each link, or else prints the key. */
function bufferLinks({ print }: PutContext) {
  let held: Uint8Array | undefined = new Uint8Array(0);
  const printText = (text: string) => print(new TextEncoder().encode(text));
  return {
    async print(chunk: Uint8Array): Promise<void> {
      if (!held) return await print(chunk);
      const all = concat(held, chunk);
      held = all.length > MAX_LIST_SIZE ? undefined : all;
      if (!held) await print(all);
    },
    async end(fragment: string, key: string): Promise<void> {
      const links = linksIn(new TextDecoder().decode(held));
      if (links.length > 0) return await printText(links.map((link) => `${link}${fragment}\n`).join(""));
      if (held?.length) await print(held);
      await printText(held?.length === 0 ? key : `\n${key}`);
    },
  };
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
