/** The script of an encrypted download's page: checks the key, and at a press fetches, decrypts and saves. */
import { downloadFragment, parseDownloadFragment } from "../../../age/keys.ts";
import { printable } from "../../../lib/file-name.ts";
import { messageOf, TransferError } from "../../../lib/transfer-error.ts";
import { TEXT_HEADING, UNNAMED_TEXT } from "../../text-words.ts";
import { byId, pageLink } from "../dom.ts";
import { watchPage } from "../page-watch.ts";
import { showText } from "../show-text.ts";
import { type DecryptProgress, fetchAndDecrypt } from "./decrypt.ts";
import { type Button, draw, drawCommands, drawHeading, drawSize, followProgress } from "./download-view.ts";
import { openPageNote } from "./notes.ts";
import { preparePlatform } from "./platform.ts";
import { BLOB_LIMIT, blobSaver, MAX_BLOB_SIZE, TOO_LARGE } from "./save-blob.ts";
import { hasPicker, pickedSaver } from "./save-picked.ts";
import { hasWorkers, streamedSaver } from "./save-streamed.ts";
import type { SaveMethod } from "./saver.ts";

/** The file, once the key has opened its note. */
interface OpenedFile {
  identity: string;
  name: string;
  buttons: Button[];
}

/** A way to save, and what the page says when that is done. */
interface SavePlan {
  saver: SaveMethod;
  done: string;
}

/** The default names of a text that the sender did not name. */
const STAND_IN_NAMES = [UNNAMED_TEXT, "stdin"];
/**
 * Up to this size a file is saved as a Blob, since it has left the sender before the browser asks where to save it. A
 * Blob can be saved again, and one that fails never appears in the browser's downloads.
 */
const SMALL_SIZE = 4 * 1024 * 1024;

const SAVED = "Decrypted, verified and saved. You can close this page.";
const DOWNLOADED = "Decrypted and verified. Look for the file in your browser's downloads.";
/** A browser reads ahead of the page, so the sender may have counted a download that then fails here. */
const MAYBE_SPENT = "Nothing was saved. If the sender had sent all of it, the link may be used up: ask for a new one.";
const SPENT = "Nothing was saved. Ask for a new link.";
const GONE = 410;

const link = pageLink();
const { note, size: sizeText } = document.forms[0]!.dataset as { note: string; size: string };
const size = sizeText === "" ? undefined : Number(sizeText);
const fitsBlob = (size ?? 0) <= MAX_BLOB_SIZE;
/** Safari's downloads from a service worker are the least proven, and one that is lost has spent the link. */
const prefersBlob = (size ?? Infinity) <= (navigator.vendor.startsWith("Apple") ? MAX_BLOB_SIZE : SMALL_SIZE);

/** Set when Show or Download is pressed, and cleared again unless the download succeeds. */
let isStarted = false;

preparePlatform();
checkKey();
addEventListener("hashchange", checkKey);

/** Fetches nothing, so that a mangled link spends nothing. */
async function checkKey(): Promise<void> {
  if (isStarted) return;
  const { hash } = location;
  try {
    const { identity, name: nameInLink } = parseDownloadFragment(hash);
    const { name = nameInLink ?? "", text = false } = await openPageNote(note, identity);
    if (hash === location.hash) present(identity, printable(name).split("/").pop() || "download", text);
  } catch (error) {
    if (hash !== location.hash) return;
    drawHeading();
    draw({ badge: "warning", alert: sentence(error) });
  }
}

function present(identity: string, name: string, isText: boolean): void {
  const isBareText = isText && STAND_IN_NAMES.includes(name);
  const buttons: Button[] = isText ? ["show"] : [];
  if (!isBareText) buttons.push("download");
  const offer = { identity, name: isBareText ? UNNAMED_TEXT : name, buttons };

  drawHeading(isBareText ? TEXT_HEADING : name);
  // The only Copy on a text's page is the text's.
  drawCommands({ link, identity, name: offer.name, fragment: downloadFragment(identity, name) }, { copy: !isText });
  byId("show").onclick = () => start(offer, () => Promise.resolve(planToShow(offer.name)));
  byId("download").onclick = () => start(offer, () => planToSave(offer.name));
  const canStream = hasPicker || hasWorkers;
  if (!canStream && !fitsBlob) return drawTooLarge();
  const mayNotFit = !canStream && size === undefined;
  draw({ buttons, status: mayNotFit ? `${BLOB_LIMIT}.` : "", hasCommands: true });
}

async function start(offer: OpenedFile, choosePlan: () => Promise<SavePlan | "dismissed" | undefined>): Promise<void> {
  if (isStarted) return;
  isStarted = true;
  draw({ status: "Starting…" });
  const plan = await choosePlan();
  if (plan === "dismissed") draw({ buttons: offer.buttons, hasCommands: true });
  else if (!plan) drawTooLarge();
  else if (await download(offer, plan)) return;
  isStarted = false;
}

/** The best way to save that this browser offers here; nothing if none fits a file of this size. */
async function planToSave(name: string): Promise<SavePlan | "dismissed" | undefined> {
  const picked = await pickedSaver(name);
  if (picked === "dismissed") return picked;
  if (picked) return { saver: picked, done: SAVED };
  const streamed = prefersBlob ? undefined : await streamedSaver(link, name);
  if (streamed) return { saver: streamed, done: DOWNLOADED };
  return fitsBlob ? { saver: blobSaver((blob) => offerBlob(blob, name)), done: DOWNLOADED } : undefined;
}

function planToShow(name: string): SavePlan {
  byId<HTMLAnchorElement>("save").download = name;
  return { saver: blobSaver(async (blob) => showText(await blob.arrayBuffer())), done: "" };
}

/** The link stays on the page, since a browser may ignore a scripted click. */
function offerBlob(blob: Blob, name: string): void {
  const again = byId<HTMLAnchorElement>("again");
  Object.assign(again, { href: URL.createObjectURL(blob), download: name, hidden: false });
  again.click();
}

/** Runs a download, and shows how it goes and how it ended. Says whether it succeeded. */
async function download({ identity, buttons }: OpenedFile, { saver, done }: SavePlan): Promise<boolean> {
  const job = new AbortController();
  const { signal } = job;
  const progress: DecryptProgress = { done: 0, size };
  const cancel = () => job.abort();

  draw({ status: "Starting…", buttons: ["cancel"] });
  byId("cancel").onclick = cancel;
  addEventListener("beforeunload", (event) => event.preventDefault(), { signal });
  const stopWatching = watchPage({ onReturn() {}, onLeave: cancel });
  const stopFollowing = followProgress(progress);

  const [result] = await Promise.allSettled([
    fetchAndDecrypt({ identity, note, saver, progress, signal, status: byId("status") }),
  ]);
  const isCancelled = signal.aborted;
  job.abort();
  await saver.release?.();
  stopWatching();
  stopFollowing();

  if (result.status === "fulfilled") {
    drawSize(progress.done);
    draw({ badge: "success", status: done });
    return true;
  }
  if (isCancelled) draw({ status: `Cancelled. ${MAYBE_SPENT}`, buttons, hasCommands: true });
  else drawFailure(result.reason, buttons);
  return false;
}

function drawFailure(error: unknown, buttons: Button[]): void {
  const isSpent = error instanceof TransferError && error.status === GONE;
  const advice = isSpent ? { status: SPENT } : { status: MAYBE_SPENT, buttons, hasCommands: true };
  draw({ badge: "warning", alert: sentence(error), ...advice });
}

function drawTooLarge(): void {
  draw({ badge: "warning", alert: `${TOO_LARGE}.`, status: "The link has not been used.", hasCommands: true });
}

function sentence(error: unknown): string {
  return printable(messageOf(error)).replace(/\.?$/, ".");
}
