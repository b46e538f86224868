import { ENCRYPTED_NAME, ENCRYPTED_TYPE } from "../../age/format.ts";
import { type Note, sealNote } from "../../age/note.ts";
import { FOLDER_HEADER } from "../../http/folder-header.ts";
import { Download, type DownloadOptions, typeOfName } from "../../transfer/download.ts";
import type { Exchange, HandlerOptions } from "../../transfer/exchange.ts";
import type { Source } from "../../transfer/source.ts";
import { sourceCapabilities } from "../presentation.ts";
import type { EncryptedOffer } from "./link.ts";
import { encryptedSource } from "./source.ts";

/** Characters of a folder's names that a note may hold. It travels in a header, for which proxies have little room. */
const MAX_NAMES_LENGTH = 400;

/** What a source is encrypted as for each request: itself, or for a client that will unpack a folder, its tar. */
export function encryptedOffers(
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
    // The page fetches for itself, and hands nothing to a second program.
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
    // A note spends nothing, and a strict link tells nothing of its files.
    const tellsNames = !gate.strict && folder.names.join().length <= MAX_NAMES_LENGTH;
    return (await asFolder)({ folder: tellsNames ? folder.names : [] });
  };
}
