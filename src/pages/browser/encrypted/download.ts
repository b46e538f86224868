/** The script of an encrypted download's page: checks the key, and at a press fetches, decrypts and saves. */
import { downloadKeys } from "../../../age/download-keys.ts";
import { downloadFragment, parseDownloadFragment } from "../../../age/keys.ts";
import { NOTE_HEADER } from "../../../http/encryption.ts";
import { printable } from "../../../lib/file-name.ts";
import { TURN } from "../../queries.ts";
import { TEXT_HEADING, UNNAMED_TEXT } from "../../text-words.ts";
import type { ContentRequests } from "../content-request.ts";
import { byId, pageLink } from "../dom.ts";
import { isWebView, offerBlob, showText } from "../hand-over.ts";
import { offer, present, refuse, reopen, type Work } from "../reader.ts";
import { type DecryptProgress, fetchAndDecrypt } from "./decrypt.ts";
import { drawFile, drawSize, followProgress } from "./download-view.ts";
import { openPageNote } from "./notes.ts";
import { preparePlatform } from "./platform.ts";
import { blobCaution, blobSaver, MAX_BLOB_SIZE, SAFE_BLOB_SIZE, TOO_LARGE } from "./save-blob.ts";
import { hasPicker, pickedSaver } from "./save-picked.ts";
import { hasWorkers, streamedSaver } from "./save-streamed.ts";
import type { SaveMethod } from "./saver.ts";

/** The default names of a text that the sender did not name. */
const STAND_IN_NAMES = [UNNAMED_TEXT, "stdin"];
/**
 * Up to this size a file is saved as a Blob, since it has left the sender before the browser asks where to save it. A
 * Blob can be saved again, and one that fails never appears in the browser's downloads.
 */
const SMALL_SIZE = 4 * 1024 * 1024;

const IN_APP = "This app's browser may be unable to save the file. If you can, open the link in your usual browser.";

const link = pageLink();
const note = document.forms[0]!.dataset.note!;
const sizeText = byId("total").dataset.size;
const size = sizeText ? Number(sizeText) : undefined;
const fitsBlob = (size ?? 0) <= MAX_BLOB_SIZE;
/** Safari's downloads from a service worker are the least proven, and one that is lost has spent the link. */
const prefersBlob = (size ?? Infinity) <= (navigator.vendor.startsWith("Apple") ? MAX_BLOB_SIZE : SMALL_SIZE);

preparePlatform();
const loadedKey = keyInLink();
open().catch(refuse);
// A browser loads nothing for a link that differs only in its key, though that is another link with another file.
for (const event of ["hashchange", "pageshow"]) addEventListener(event, () => keyInLink() === loadedKey || reopen());

function keyInLink(): string {
  try {
    return parseDownloadFragment(location.hash).identity;
  } catch {
    return location.hash;
  }
}

/** Fetches nothing, so that a mangled link spends nothing. */
async function open(): Promise<void> {
  const { identity, name: nameInLink } = parseDownloadFragment(location.hash);
  const { name: given = nameInLink ?? "", text: isText = false } = await openPageNote(note, identity);
  const ownName = printable(given).split("/").pop() || "download";
  const isBareText = isText && STAND_IN_NAMES.includes(ownName);
  const name = isBareText ? UNNAMED_TEXT : ownName;
  const file = { link, identity, name, fragment: downloadFragment(identity, ownName) };
  // The only Copy on a text's page is the text's.
  drawFile(isBareText ? TEXT_HEADING : name, file, { copy: !isText });

  const caution = blobCaution(size, offer.spentBy === "receipt") ?? (isWebView() ? IN_APP : undefined);
  const show: Work = async (requests, goes) => {
    goes("shown");
    await save(requests, identity, blobSaver(async (blob) => showText(await blob.arrayBuffer())));
  };
  const download: Work = async (requests, goes) => {
    // The picker empties a file, so it is shown only for a link that answers.
    await requests.reach();
    const picked = await pickedSaver(name, () => goes("picked"));
    if (picked === "dismissed") return;
    const streaming = picked ?? (prefersBlob ? undefined : await streamedSaver(link, name));
    if (!streaming && !fitsBlob) throw new Error(TOO_LARGE);
    if (!streaming && size !== undefined && caution !== offer.caution) {
      // Only now has it turned out that a Blob is the way. The person is warned, and presses again.
      offer.caution = caution;
      return;
    }
    if (!picked) goes(streaming ? "streamed" : "blob");
    const saved = await save(requests, identity, streaming ?? blobSaver(offerBlob));
    return !streaming && (saved > SAFE_BLOB_SIZE || isWebView());
  };

  const needsBlob = !hasPicker && (!hasWorkers || prefersBlob);
  const canSave = !isBareText && (fitsBlob || !needsBlob);
  if ((needsBlob || isWebView()) && !isBareText) offer.caution = caution;
  present({
    sealer: downloadKeys(identity),
    works: { ...isText && { show }, ...canSave && { download } },
    isSameLink: (headers) => isForKey(headers, identity),
  });
}

/** Nothing is fetched from a link that the key does not fit. A proxy that has dropped our headers shows nothing. */
async function isForKey(headers: Headers, identity: string): Promise<boolean> {
  return !headers.has(TURN) ||
    await openPageNote(headers.get(NOTE_HEADER) ?? "", identity).then(() => true, () => false);
}

/** Gives the size of what it has saved. */
async function save(requests: ContentRequests, identity: string, saver: SaveMethod): Promise<number> {
  const progress: DecryptProgress = { done: 0, size };
  const stopFollowing = followProgress(progress);
  try {
    await fetchAndDecrypt({ requests, identity, note, saver, progress });
  } finally {
    stopFollowing();
    await saver.release?.();
  }
  drawSize(progress.done);
  return progress.done;
}
