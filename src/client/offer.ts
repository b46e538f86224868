/** The metadata of a reply's content, and whether another reply continues the same version. */
import { getExtension } from "hono/utils/mime";
import type { HttpReply } from "../http/client.ts";
import { parseContentDisposition } from "../http/content-disposition.ts";
import { MODE_HEADER, MODIFIED_HEADER } from "../http/download-steps.ts";
import { ENCRYPTED_HEADER, NOTE_HEADER } from "../http/encryption.ts";
import { FOLDER_HEADER, parseFolderHeader, UNREADABLE_HEADER } from "../http/folder-header.ts";
import { decodePath, parseHeaderValue } from "../http/header-value.ts";
import { isWebPage, refuseOtherPage } from "../http/redirects.ts";
import { safeName } from "../lib/file-name.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { replyEncodingsOf } from "./reply-content.ts";

/** One version of what a link gives. Plain data, so that it can be stored. */
export interface Offer {
  /** Sanitised by `safeName`, like the name of an upload. */
  name: string;
  /** Bytes, where they are known. */
  size?: number;
  /** Epoch milliseconds. */
  modified?: number;
  /** The permission bits, where the server tells them. */
  mode?: number;
  /** An ETag or date that changes with any byte. Only content that has one can be resumed; it always has a size. */
  validator?: string;
  /** Set unless it is a web page. */
  isFile?: true;
  /** Set for the archive of a folder: the safe names at its top, as far as the server tells them. */
  folder?: string[];
  /** With a folder's archive: the first paths that the sender could not read. */
  unreadable?: string[];
  /** Where a link that redirects has led. */
  location?: string;
  /** For a decrypted download, the age file's header and nonce in base64. They hold no key. */
  agePrefix?: string;
  /** From an encrypted link: the note, and what its reply to HEAD has for checking a key. */
  sealed?: { note?: string; keyCheck?: string };
}

/** Milliseconds by which Last-Modified must precede the reply's Date to serve as a strong validator. */
const SETTLED_AFTER = 60_000;
const CONTENT_RANGE = /^bytes[ =](\d+)-(\d+)\/(\d+)$/i;
/** Overrides for types to which Hono's table gives an unexpected extension. */
const EXTENSIONS = new Map([["application/octet-stream", ""], ["text/html", "html"]]);

/** What a reply for the whole content offers. Throws if it shows that it is something else than what is `meant`. */
export function offerOf(reply: HttpReply, link: URL, meant = link): Offer {
  refuseOtherPage(reply, meant);
  checkIsWhole(reply);
  const { headers, url } = reply;
  const name = nameOf(reply);
  const length = headers.get("content-length") ?? "";
  const isSized = /^\d{1,15}$/.test(length) && replyEncodingsOf(headers, name).length === 0;
  const exactTime = headers.get(MODIFIED_HEADER)?.match(/^\d{1,14}$/)?.[0];
  const modified = exactTime ? Number(exactTime) : Date.parse(headers.get("last-modified") ?? "");
  const mode = headers.get(MODE_HEADER)?.match(/^[0-7]{1,4}$/)?.[0];
  const [note, keyCheck] = [NOTE_HEADER, ENCRYPTED_HEADER].map((name) => headers.get(name) ?? undefined);
  const [folder, unreadable] = [headers.get(FOLDER_HEADER), headers.get(UNREADABLE_HEADER)];
  return {
    name,
    size: isSized ? Number(length) : undefined,
    modified: modified >= 0 ? modified : undefined,
    mode: mode === undefined ? undefined : parseInt(mode, 8) & 0o777,
    validator: isSized ? strongValidator(headers) : undefined,
    isFile: isWebPage(reply) ? undefined : true,
    folder: folder === null ? undefined : parseFolderHeader(folder).map(safeName).filter(Boolean),
    unreadable: unreadable === null ? undefined : parseFolderHeader(unreadable),
    location: url.href === link.href ? undefined : url.href,
    sealed: note ?? keyCheck ? { note, keyCheck } : undefined,
  };
}

/** Some servers give a range with status 200. The body of a 202 only describes work that is under way. */
function checkIsWhole({ status, headers }: HttpReply): void {
  const [, first, last, size] = headers.get("content-range")?.match(CONTENT_RANGE) ?? [];
  const isPart = size !== undefined && Number(last) - Number(first) + 1 < Number(size);
  if (!isPart && status !== 202) return;
  const reason = isPart ? "it gives a part as the whole" : "the content is not ready (HTTP 202)";
  throw new TransferError(502, "bad_reply", `Cannot use the server's reply: ${reason}`);
}

/** Whether two offers are known to be the same bytes. An age file's prefix is verified, as its validator is not. */
export function isSameVersion(a: Offer, b: Offer): boolean {
  return a.validator !== undefined && a.validator === b.validator && a.size === b.size && a.agePrefix === b.agePrefix;
}

/** Whether a 206 carries this offer's bytes from `start` on. Some servers and caches ignore If-Range. */
export function continues({ headers, url }: HttpReply, offer: Offer, start: number, link: URL): boolean {
  const [, first, , size] = headers.get("content-range")?.match(CONTENT_RANGE) ?? [];
  const validator = headers.get(offer.validator?.startsWith('"') ? "etag" : "last-modified");
  // A validator only distinguishes versions of one file, so the path must match. Mirrors and signed URLs keep it.
  const isSameFile = url.pathname === new URL(offer.location ?? link).pathname;
  const isPlain = replyEncodingsOf(headers, offer.name).length === 0;
  return isSameFile && isPlain && validator === offer.validator && Number(first) === start &&
    Number(size) === offer.size;
}

/** By RFC 9110, section 13.1.5: never a weak tag, and a date only where there is no tag. */
function strongValidator(headers: Headers): string | undefined {
  const tag = headers.get("etag");
  if (tag !== null) return /^"[^"]*"$/.test(tag) ? tag : undefined;
  const modified = headers.get("last-modified") ?? "";
  const age = Date.parse(headers.get("date") ?? "") - Date.parse(modified);
  return age >= SETTLED_AFTER ? modified : undefined;
}

function nameOf({ headers, url }: HttpReply): string {
  const { filename = "" } = parseContentDisposition(headers.get("content-disposition") ?? "");
  const name = safeName(filename) || safeName(decodePath(url.pathname.split("/").pop()!));
  if (name) return name;
  const type = parseHeaderValue(headers.get("content-type") ?? "").value;
  const extension = EXTENSIONS.get(type) ?? getExtension(type);
  return extension ? `download.${extension}` : "download";
}
