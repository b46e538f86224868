import { ENCRYPTED_NAME, ENCRYPTED_TYPE } from "../../age/format.ts";
import { createKeys, downloadFragment } from "../../age/keys.ts";
import { type Note, sealNote } from "../../age/note.ts";
import { ENCRYPTED_HEADER } from "../../http/encryption.ts";
import { FOLDER_HEADER } from "../../http/folder-header.ts";
import { UPLOAD_SCRIPT_PATH } from "../../pages/encrypted/paths.ts";
import { Download, type DownloadOptions, typeOfName } from "../../transfer/download.ts";
import type { Exchange, HandlerOptions } from "../../transfer/exchange.ts";
import type { Source } from "../../transfer/source.ts";
import type { Middleware } from "../context.ts";
import { RECEIVE, type ReceiveEncryption, SEND, type SendEncryption } from "../encryption.ts";
import { sourceCapabilities } from "../presentation.ts";
import { decryptedFiles } from "./files.ts";
import { encryptedLink, type EncryptedOffer } from "./link.ts";
import { scripts } from "./scripts.ts";
import { encryptedSource } from "./source.ts";
import { decryptingUploads } from "./uploads.ts";

/** The most characters of top-level names in a folder's note. It is sent in a header, whose size proxies limit. */
const MAX_NAMES_LENGTH = 400;

/** The keys of one encrypted link. */
export interface Encryption extends SendEncryption, ReceiveEncryption {
  /** `AGE-SECRET-KEY-1…`, which decrypts. */
  readonly identity: string;
  /** `age1…`, which encrypts. */
  readonly recipient: string;
  /** What follows the link of a `send` that offers this name, from the `#` on. */
  downloadFragment(name: string): string;
  /** What follows the link of a `receive`. */
  readonly uploadFragment: string;
}

/**
 * Makes the keys for a link: new ones, or those of an X25519 identity. The handler never gives them out, so put the
 * fragment after the link yourself.
 *
 * @example
 * ```ts
 * const encrypt = await encryption();
 * const handler = send(file, { encrypt, path: "/secret/" });
 * console.log(`https://example.com/secret/${encrypt.downloadFragment(file.name)}`);
 * ```
 */
export async function encryption(ownIdentity?: string): Promise<Encryption> {
  const { identity, recipient } = await createKeys(ownIdentity);
  return {
    identity,
    recipient,
    downloadFragment: (name) => downloadFragment(identity, name),
    uploadFragment: `#${recipient}`,
    [SEND]: (source, options) => encryptedLink(encryptedOffers(source, recipient, options), options),
    [RECEIVE]: {
      files: (find, limits) => decryptedFiles(find, identity, limits),
      decoder: decryptingUploads(identity),
      routes: saysEncrypted(scripts({
        [UPLOAD_SCRIPT_PATH]: async () => (await import("../../pages/encrypted/upload.generated.ts")).UPLOAD_SCRIPT,
      })),
      page: async (form) => (await import("../../pages/encrypted/upload-page.ts")).encryptedUploadPage(form),
    },
  };
}

/** Marks OPTIONS replies on every path, or a keyless client with a name after the link would upload unencrypted. */
function saysEncrypted(routes: Middleware): Middleware {
  return async (c, next) => {
    if (c.req.method !== "OPTIONS") return await routes(c, next);
    await next();
    c.res.headers.set(ENCRYPTED_HEADER, "1");
  };
}

/** Chooses what to encrypt for each request: the source, or its tar for a client that will unpack a folder. */
function encryptedOffers(
  source: Source,
  recipient: string,
  options: HandlerOptions & DownloadOptions,
): (exchange: Exchange) => Promise<EncryptedOffer> {
  const { isText, folder } = sourceCapabilities.of(source);
  const name = options.name ?? source.name;
  const usual = offerOf(source, name, options.type);
  let asFolder: Promise<typeof usual> | undefined;

  function offerOf(plain: Source, name: string, type = plain.type ?? typeOfName(name)) {
    const encrypted = encryptedSource(plain, recipient);
    const shown = { name, savedAs: ENCRYPTED_NAME, type: ENCRYPTED_TYPE };
    const originalOf = (now: Source) => sourceCapabilities.of(now).original;
    // The page does the fetch itself, so Android's download manager never repeats it.
    const download = new Download(encrypted, { ...shown, grace: options.grace, ignoreAndroid: true, originalOf });
    return (more: Note): EncryptedOffer => ({
      download,
      size: encrypted.size,
      note: () => sealNote({ name, type, modified: encrypted.latest.modified?.getTime(), ...more }, recipient),
    });
  }

  return async ({ request, gate }) => {
    if (!folder || !request.headers.has(FOLDER_HEADER)) return usual({ text: isText?.() });
    asFolder ??= folder.tar(name).then((tar) => tar ? offerOf(tar, tar.name) : usual);
    // Fetching a note spends nothing, so on a strict link it must not reveal the folder's names.
    const tellsNames = !gate.strict && folder.names.join().length <= MAX_NAMES_LENGTH;
    return (await asFolder)({ folder: tellsNames ? folder.names : [] });
  };
}
