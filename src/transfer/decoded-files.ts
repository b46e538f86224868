/** Finds and decodes the files of a request for `receive`, or refuses the request. */
import { decode, type Encoding, encodingsOf } from "../http/encodings.ts";
import { decodePath } from "../http/header-value.ts";
import { decodeDisposition } from "../http/mime-names.ts";
import { isForm } from "../http/multipart.ts";
import { checkClaims, ofClaimedSize, PieceError, refusePieces, type SizeClaim } from "../http/pieces.ts";
import { declaredLength } from "../http/request.ts";
import type { Chunks } from "../lib/chunks.ts";
import { safeName } from "../lib/file-name.ts";
import { collect, prepend } from "../lib/stages.ts";
import { decodedForm, holdsFiles } from "./decoded-form.ts";
import type { Exchange } from "./exchange.ts";
import {
  checkFormLength,
  type FileFinder,
  type FormRules,
  type IncomingFile,
  type IncomingFiles,
  onlyFile,
} from "./incoming.ts";

/** Names of saved mail and web pages, which are multipart and yet one file. */
const MESSAGE_NAME = /\.(eml|mht|mhtml|mime)$/i;
/** A saved message starts with its own headers or an mbox "From " line. A multipart body starts with dashes. */
const MESSAGE_START = /^(From |[a-z][\w-]*:)/i;
const MESSAGE_START_SIZE = 80;

/** Finds the files of a multipart body by the rules, and takes any other body as one file. */
export function decodedFiles(rules: FormRules): FileFinder {
  return (exchange, body) => {
    const { request, url, path } = exchange;
    const { headers } = request;
    const query = url.search ? url.searchParams : undefined;
    const claims = refusePieces({ header: headers, query, field: query });
    const type = headers.get("content-type");
    if (isForm(type)) return multipartFiles(exchange, body, claims, rules, decodedForm);

    const inPath = safeName(decodePath(path));
    const { filename } = decodeDisposition(headers.get("content-disposition") ?? "");
    const name = inPath || filename;
    // The last segment of a POST's path is as likely to be a route as a file name.
    const isNamed = filename || (inPath && request.method === "PUT") || MESSAGE_NAME.test(inPath);
    if (holdsFiles(type) && !isNamed) return multipartFiles(exchange, body, claims, rules, formUnlessMessage);

    const encodings = encodingsOf(headers, name);
    const size = encodings.length > 0 ? undefined : declaredLength(request);
    return onlyFile(request, { name, size, content: wholeContent(request, body, claims, encodings) }, rules);
  };
}

/** A request's body, decoded, which must be of the claimed size as it was sent. */
function wholeContent(request: Request, body: Chunks, claims: SizeClaim[], encodings: Encoding[]): Chunks {
  const length = declaredLength(request);
  if (length === undefined) return decode(ofClaimedSize(body, claims), encodings, request);
  checkClaims(claims, length);
  return decode(body, encodings, request);
}

function multipartFiles(
  exchange: Exchange,
  body: Chunks,
  claims: SizeClaim[],
  rules: FormRules,
  read: typeof decodedForm,
): IncomingFiles {
  const { request } = exchange;
  const { headers } = request;
  const encodings = encodingsOf(headers);
  const encoded = encodings.length > 0;
  if (!encoded) checkFormLength(request, rules);
  // FilePond opens a chunked upload with a form that has the file's length and none of its bytes.
  const saysComplete = headers.has("upload-complete") || headers.has("upload-incomplete");
  if (headers.has("upload-length") && !saysComplete) throw new PieceError("Upload-Length");
  // The IETF's drafts count the body's bytes, and a page's script those of the file in its form.
  const length = declaredLength(request);
  const isOfBody = ({ sign, size }: SizeClaim) => sign === "Upload-Length" || size === length;
  const content = wholeContent(request, body, claims.filter(isOfBody), encodings);
  const files = read(exchange, content, { ...rules, encoded, claims: claims.filter((claim) => !isOfBody(claim)) });
  const sizeIsOpen = length === undefined && claims.some(isOfBody);
  return Object.assign(files, { checkedAtEnd: encoded || sizeIsOpen });
}

const formUnlessMessage: typeof decodedForm = async function* (exchange, body, rules): AsyncGenerator<IncomingFile> {
  const start = await collect(body, MESSAGE_START_SIZE);
  const content = prepend(start, body);
  const isMessage = MESSAGE_START.test(new TextDecoder().decode(start.subarray(0, MESSAGE_START_SIZE)));
  if (!isMessage) return yield* decodedForm(exchange, content, rules);
  const name = safeName(decodePath(exchange.path));
  yield* onlyFile(exchange.request, { name, content: ofClaimedSize(content, rules.claims) });
};
