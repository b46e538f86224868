import { Encryptor, type Plaintext } from "../../age/encryptor.ts";
import { ENCRYPTED_NAME, encryptedSize } from "../../age/format.ts";
import { fromStream, toStream } from "../../lib/chunks.ts";
import { tap } from "../../lib/stages.ts";
import type { Original } from "../../transfer/download.ts";
import { entityTagOf, type Source } from "../../transfer/source.ts";
import { sourceCapabilities } from "../presentation.ts";

/** The age file of one version of the content. */
interface Edition {
  version: string | undefined;
  encryptor: Promise<Encryptor>;
}

/**
 * A source as an age file, with its length and ranges. It has no modification time; its version is the random id.
 *
 * Downloads of one version share an Encryptor, so that their ranges fit together. Safety does not rest on the version:
 * the Encryptor itself never releases different bytes under one nonce. Once it has detected a change, the next request
 * gets a new Encryptor, and with it a new ETag.
 */
export function encryptedSource(plain: Source, recipient: string): Source {
  let edition: Edition | undefined;
  /** The id of the first age file that was sent. A client that resumes without If-Range is assumed to have it. */
  let firstSent = "none";

  function newEdition(now: Source): Edition {
    return { version: entityTagOf(now), encryptor: Encryptor.create(recipient) };
  }

  async function editionFor(now: Source): Promise<Edition> {
    // Content without a size has no ranges, and may come out differently each time, as compressed data does.
    if (now.size === undefined) return newEdition(now);
    const last = edition;
    const isCurrent = last && last.version === entityTagOf(now) && !(await last.encryptor).isOutdated;
    if (!isCurrent && edition === last) edition = newEdition(now);
    return edition!;
  }

  async function refresh(): Promise<Source> {
    const now = await plain.refresh?.() ?? plain;
    const own = await editionFor(now);
    const encryptor = await own.encryptor;
    let watch: ((chunk: Uint8Array) => void) | undefined;
    const open: Plaintext["open"] = async (range) => {
      const chunks = fromStream(await now.stream(range));
      return watch && !range ? tap(chunks, watch) : chunks;
    };
    const encrypted: Source = {
      name: ENCRYPTED_NAME,
      size: sizeOf(now),
      version: encryptor.id,
      async stream(range) {
        if (firstSent === "none") firstSent = encryptor.id;
        // Stdin can be resumed once it has a size.
        if (now.size === undefined) edition = own;
        return toStream(await encryptor.read({ size: now.size, open }, range));
      },
    };
    const original: Original = { source: now, watch: (look) => watch = look };
    return sourceCapabilities.declare(encrypted, { original, prefix: encryptor.prefix });
  }

  return {
    name: ENCRYPTED_NAME,
    get size() {
      return sizeOf(plain);
    },
    get version() {
      return firstSent;
    },
    refresh,
    stream: async (range) => (await refresh()).stream(range),
  };
}

function sizeOf({ size }: Source): number | undefined {
  return size === undefined ? undefined : encryptedSize(size);
}
