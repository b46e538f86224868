import { ENCRYPTED_NAME, ENCRYPTED_TYPE } from "../../age/format.ts";
import type { Keys } from "../../age/keys.ts";
import { type Note, sealNote } from "../../age/note.ts";
import { FOLDER_HEADER } from "../../http/folder-header.ts";
import { Download, type DownloadOptions, typeOfName } from "../../transfer/download.ts";
import type { Exchange, Handler, HandlerOptions } from "../../transfer/exchange.ts";
import type { Source } from "../../transfer/source.ts";
import { sourceCapabilities } from "../presentation.ts";
import { encryptedLink, type EncryptedOffer } from "./link.ts";
import { encryptedSource } from "./source.ts";

/** The most characters of top-level names in a folder's note. It is sent in a header, whose size proxies limit. */
const MAX_NAMES_LENGTH = 400;

/** A handler that encrypts a source for the link's key. */
export function sendEncrypted(source: Source, keys: Keys, options: HandlerOptions & DownloadOptions): Handler {
  return encryptedLink(encryptedOffers(source, keys.recipient, options), options);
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
