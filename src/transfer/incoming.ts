/** Finds the files in a request: a form's parts, or the body as it is. */
import { getExtension } from "hono/utils/mime";
import { parseContentDisposition } from "../http/content-disposition.ts";
import { decodePath } from "../http/header-value.ts";
import { MAX_HEADER_SIZE, MAX_TEXT_SIZE, MultipartReader, type PartHead } from "../http/multipart.ts";
import { declaredLength } from "../http/request.ts";
import type { Chunks } from "../lib/chunks.ts";
import { generatedStem, safeName } from "../lib/file-name.ts";
import { chunksOf, collect, limit, prepend } from "../lib/stages.ts";
import { TransferError } from "../lib/transfer-error.ts";
import type { Exchange } from "./exchange.ts";
import { checkCount, checkSize, DEFAULT_MAX_FILES, type UploadLimits } from "./limits.ts";
import type { Upload } from "./sink.ts";
import type { TreeFile } from "./tree.ts";

/** A file found in a request. It is read to its end before the next is asked for. */
export interface IncomingFile extends Omit<Upload, "request">, TreeFile {
  content: Chunks;
}

/** Files, in the order in which they arrive. */
export type IncomingFiles = (AsyncIterable<IncomingFile> | Iterable<IncomingFile>) & {
  /** Set if corruption shows only at the body's end, so that no file may be committed before that. */
  checkedAtEnd?: boolean;
  /** Reads up to the first file, and throws if its first bytes are unacceptable. */
  begin?(): Promise<unknown>;
};

/** Finds a request's files. It throws at once for unacceptable headers, and reads nothing until iterated. */
export type FileFinder = (exchange: Exchange, body: Chunks) => IncomingFiles;

/** Which parts of a form are taken. */
export interface FormRules extends UploadLimits {
  /** Only parts of this name. */
  field?: string;
  /** `files` (the default), `first-file`: if no file comes, the first non-empty text. `first-part`: file or text. */
  take?: "files" | "first-file" | "first-part";
  /** Called with each part first. Returns true if it has handled the part, which is then not taken. */
  inspect?(head: PartHead, content: Chunks): Promise<boolean>;
}

/** A part of a form. What is left of its content is skipped when the next is asked for. */
export interface FormPart extends PartHead {
  content: Chunks;
  /** Undoes the content's encodings, or refuses them. Only a part that is taken is decoded. */
  decode?(content: Chunks): Chunks;
}

const MAX_SKIPPED_NAME = 255;

/** Adds a skipped file or field to the receipt. */
export function recordSkipped({ receipt }: Exchange, name: string): void {
  receipt.skipped.push(name.slice(0, MAX_SKIPPED_NAME));
}

/** A safe name and type for a file, from what its client said. */
export function describeUpload(
  name: string | undefined,
  type: string | null | undefined,
): Pick<Upload, "name" | "type"> {
  const known = type && /^[\x20-\x7e]{1,255}$/.test(type) ? type : undefined;
  return { name: safeName(name ?? "") || generatedName(known), type: known ?? "application/octet-stream" };
}

/** A name for an upload that came without one. */
function generatedName(type: string | undefined): string {
  const extension = type && getExtension(type.split(";")[0]!.trim().toLowerCase());
  return generatedStem() + (extension ? `.${extension}` : "");
}

/** Text from a form, as a file. */
export function textFile(bytes: Uint8Array): IncomingFile {
  return { ...describeUpload(undefined, "text/plain"), size: bytes.length, content: chunksOf(bytes) };
}

/** The body's bytes, whatever they are, as one file. */
export function rawFile({ request, path }: Exchange, body: Chunks): IncomingFiles {
  const { headers } = request;
  if (headers.has("content-range")) {
    throw new TransferError(400, "bad_request", "Cannot save part of a file: resume with tus instead of Content-Range");
  }
  const name = safeName(decodePath(path)) || parseContentDisposition(headers.get("content-disposition") ?? "").filename;
  return onlyFile(request, { name, size: declaredLength(request), content: body });
}

/** A request's one file. A POST with neither a name nor a byte is no file. */
export function onlyFile(
  request: Request,
  { name, size, content }: { name?: string; size?: number; content: Chunks },
  limits: UploadLimits = {},
): IncomingFiles {
  const file = { ...describeUpload(name, request.headers.get("content-type")), size };
  checkSize(file.name, size, limits);
  if (name || size || request.method === "PUT") return [{ ...file, content }];
  return unlessBlank({ ...file, content });
}

async function* unlessBlank(file: IncomingFile): AsyncGenerator<IncomingFile> {
  const content = await unlessEmpty(file.content);
  if (content) yield { ...file, content };
}

/** The files of a multipart form, each with its part's bytes as they are. */
export function formFiles(exchange: Exchange, body: Chunks, rules: FormRules): IncomingFiles {
  const { request } = exchange;
  // A text field that is itself the upload is streamed, so it needs no limit.
  const limits = rules.take === "first-part" ? { maxTextSize: Infinity } : {};
  const reader = new MultipartReader(body, request.headers.get("content-type"), limits);
  checkFormLength(request, rules);
  return chooseFiles(exchange, plainParts(reader), rules);
}

/** A form declares no file sizes, so this refuses only a length that even `maxFiles` files could not fit in. */
export function checkFormLength(request: Request, { maxSize, maxFiles = DEFAULT_MAX_FILES }: UploadLimits): void {
  const overhead = MAX_TEXT_SIZE + maxFiles * MAX_HEADER_SIZE;
  checkSize("the form", ((declaredLength(request) ?? 0) - overhead) / maxFiles, { maxSize });
}

async function* plainParts(reader: MultipartReader): AsyncGenerator<FormPart> {
  for (let head = await reader.nextPart(); head; head = await reader.nextPart()) yield { ...head, content: reader };
}

/** The parts that the rules take, as files. */
export async function* chooseFiles(
  exchange: Exchange,
  parts: AsyncIterable<FormPart>,
  rules: FormRules,
): AsyncGenerator<IncomingFile, void> {
  const { field, take = "files" } = rules;
  /** The first text field, which is the upload if no file comes. */
  let text: { field?: string; bytes: Uint8Array } | undefined;
  let fileParts = 0;
  let taken = 0;
  for await (const part of parts) {
    if (await rules.inspect?.(part, part.content)) continue;
    const { name, filename, type, decode = (bytes) => bytes } = part;
    const isFile = filename !== undefined;
    const wanted = (field === undefined || name === field) && (take === "files" || taken === 0);
    const takenAsItIs = wanted && take === "first-part";
    // Browsers send a nameless, empty part for each input that was left blank.
    const content = filename || takenAsItIs ? part.content : await unlessEmpty(part.content);
    if (!content) continue;
    if (isFile) checkCount(++fileParts, rules);
    if (takenAsItIs || (wanted && isFile)) {
      taken++;
      yield { field: name, content: decode(content), ...describeUpload(filename, type) };
    } else if (wanted && taken === 0 && !text) {
      const decoded = limit(decode(content), (size) => checkSize("the text", size, { maxSize: MAX_TEXT_SIZE }));
      text = { field: name, bytes: await collect(decoded) };
    } else {
      recordSkipped(exchange, filename || name || "");
    }
  }
  if (!text) return;
  if (taken > 0) recordSkipped(exchange, text.field ?? "");
  else yield { ...textFile(text.bytes), field: text.field };
}

/** The same bytes, or nothing where there are none. */
async function unlessEmpty(chunks: Chunks): Promise<Chunks | undefined> {
  const first = await chunks.read();
  return first && prepend(first, chunks);
}
