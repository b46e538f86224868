import { toBase64 } from "../../age/base64.ts";
import { downloadKeys } from "../../age/download-keys.ts";
import { ENCRYPTED_NAME, ENCRYPTED_TYPE } from "../../age/format.ts";
import type { Keys } from "../../age/keys.ts";
import { type Note, sealNote } from "../../age/note.ts";
import { newPrefix } from "../../age/prefix.ts";
import { nonceOf } from "../../http/download-steps.ts";
import { ENCRYPTED_HEADER, NOTE_HEADER } from "../../http/encryption.ts";
import { firstThatFit, FOLDER_HEADER } from "../../http/folder-header.ts";
import { Download, type DownloadOptions, typeOfName } from "../../transfer/download.ts";
import type { TransferEvent } from "../../transfer/events.ts";
import type { Exchange, Handler, HandlerOptions } from "../../transfer/exchange.ts";
import type { Source } from "../../transfer/source.ts";
import { currentSize } from "../download-routes.ts";
import { getRoutes } from "../get-routes.ts";
import { sourceCapabilities } from "../presentation.ts";
import { encryptedLink, isForTheFile } from "./link.ts";
import { encryptedSource } from "./source.ts";

/** The most characters of top-level names in a folder's note. It is sent in a header, whose size proxies limit. */
const MAX_NAMES_LENGTH = 400;

/** A handler that encrypts a source for the link's key. */
export function sendEncrypted(source: Source, keys: Keys, options: HandlerOptions & DownloadOptions): Handler {
  const { isText, folder } = sourceCapabilities.of(source);
  const derived = downloadKeys(keys.identity);
  const name = options.name ?? source.name;
  const about = (): Note => ({ name, type: options.type ?? source.type ?? typeOfName(name), text: isText?.() });
  const seal = async (note: Note) => await sealNote(note, (await derived.of("note")).recipient);
  const usual = downloadOf(source, name, keys.recipient, () => ({ ...about(), packed: folder !== undefined }));
  let tar: Promise<Download> | undefined;

  /** A prefix with no chunk after it opens as no file, and lets an earlier release check its key. */
  async function keyCheck(prefix?: Uint8Array): Promise<Record<string, string>> {
    return { [ENCRYPTED_HEADER]: toBase64(prefix ?? (await newPrefix(keys.recipient)).bytes) };
  }

  function downloadOf(plain: Source, name: string, recipient: string, noteFor: (exchange: Exchange) => Note): Download {
    async function describe(now: Source, exchange: Exchange): Promise<Record<string, string>> {
      const { method, headers } = exchange.request;
      const { original, prefix } = sourceCapabilities.of(now);
      const { size, modified } = original!.source;
      const { mode } = sourceCapabilities.of(original!.source);
      const note = { ...noteFor(exchange), size, modified: modified?.getTime(), mode, file: now.version };
      return {
        ...method === "HEAD" && await keyCheck(recipient === keys.recipient ? prefix : undefined),
        ...headers.has(NOTE_HEADER) && { [NOTE_HEADER]: await seal({ ...note, nonce: nonceOf(exchange.request) }) },
      };
    }
    const originalOf = (now: Source) => sourceCapabilities.of(now).original;
    const shown = { name, savedAs: ENCRYPTED_NAME, type: ENCRYPTED_TYPE };
    // The page does the fetch itself, so Android's download manager never repeats it.
    const rest = { grace: options.grace, ignoreAndroid: true, originalOf, describe };
    return new Download(encryptedSource(plain, recipient), { ...shown, ...rest });
  }

  async function openTar(): Promise<Download> {
    const plain = await folder!.tar(name);
    const tarName = plain?.name ?? name;
    // Fetching a note spends nothing, so on a strict link it must not reveal the folder's names.
    const noteFor = ({ gate, request }: Exchange) => ({
      name: tarName,
      folder: gate.strict ? [] : told(folder!.names),
      unreadable: request.method === "GET" ? firstThatFit(folder!.unreadable()) : undefined,
    });
    return downloadOf(plain ?? source, tarName, (await derived.of("tar")).recipient, noteFor);
  }

  const routes = getRoutes({
    download: usual,
    folder,
    sealer: derived,
    keyId: keys.recipient,
    isForTheFile,
    // A tar cannot say what is missing from it, so nobody in between may choose one for the client.
    wantsManifest: (headers) => headers.has(FOLDER_HEADER),
    describeFolder: async (names, nonce) => ({
      ...await keyCheck(),
      [NOTE_HEADER]: await seal({ name, folder: told(names), nonce }),
    }),
  });
  return encryptedLink({
    routes,
    downloadFor: ({ request }) => folder && request.headers.has(FOLDER_HEADER) ? tar ??= openTar() : usual,
    // The page chooses how to save by the size, so an old one is better than none.
    plainSize: async () => await currentSize(source) ?? source.size,
    note: () => seal(about()),
  }, { ...options, onEvent: options.onEvent && ((event) => options.onEvent!(unlessConfirmed(event))) });
}

function told(names: string[]): string[] {
  return names.join().length <= MAX_NAMES_LENGTH ? names : [];
}

/** Anyone in between can fetch the ciphertext as curl does, so a download without a receipt proves nothing. */
function unlessConfirmed(event: TransferEvent): TransferEvent {
  return event.event === "done" ? { ...event, confirmed: event.confirmed ?? false } : event;
}
