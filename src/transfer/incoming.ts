import { getExtension } from "hono/utils/mime";
import { parseContentDisposition } from "../http/content-disposition.ts";
import { randomHex } from "../lib/hex.ts";
import { safeName } from "../lib/file-name.ts";
import { decodePath } from "../http/header-value.ts";
import type { NextChunk } from "../lib/lending.ts";
import { isForm, MAX_HEADER_SIZE, MAX_TEXT_SIZE, MultipartReader, type PartHead } from "../http/multipart.ts";
import { TransferError } from "../lib/transfer-error.ts";
import type { Exchange } from "./exchange.ts";
import { checkCount, checkSize, DEFAULT_MAX_FILES, type UploadLimits } from "./limits.ts";
import { declaredLength } from "./request-body.ts";
import type { Upload } from "./sink.ts";

/** A file found in a request. It is read to its end before the next is asked for. */
export interface Incoming extends Omit<Upload, "request"> {
  next: NextChunk;
}

/**
 * Finds the files in a request, and names to `skip` each part that it passes over. It refuses at once what the headers
 * rule out, and reads nothing until iterated.
 */
export type FileFinder = (
  exchange: Exchange,
  body: NextChunk,
  skip: (name: string) => void,
) => AsyncIterable<Incoming> | Iterable<Incoming>;

/** Which parts of a form are taken. */
export interface FormRules extends UploadLimits {
  /** Only parts of this name. */
  field?: string;
  /** Every file (the default) or the first, else the first text that is not empty; or the first part, whatever it is. */
  take?: "files" | "first-file" | "first-part";
  /** Sees each part before it is judged, and returns true for one that it has dealt with. */
  inspect?(head: PartHead, read: NextChunk): Promise<boolean>;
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
  const time = new Date()
    .toISOString()
    .replace(/[-:]|\..*/g, "")
    .replace("T", "-");
  const extension = type && getExtension(type.split(";")[0]!.trim().toLowerCase());
  return `upload-${time}-${randomHex(2)}${extension ? `.${extension}` : ""}`;
}

/** Forms by their rules, and any other body as one file. */
export function anyFiles(rules: FormRules): FileFinder {
  const form = formFiles(rules);
  return (exchange, body, skip) =>
    isForm(exchange.request.headers.get("content-type")) ? form(exchange, body, skip) : rawFile(exchange, body, rules);
}

/** The whole body as one file. A POST with neither a name nor a byte is no file. */
export function rawFile({ request, path }: Exchange, body: NextChunk, limits: UploadLimits): AsyncIterable<Incoming> {
  const { headers } = request;
  if (headers.has("content-range")) {
    throw new TransferError(400, "bad_request", "Cannot save part of a file: resume with tus instead of Content-Range");
  }
  const name = safeName(decodePath(path)) || parseContentDisposition(headers.get("content-disposition") ?? "").filename;
  const file = { ...describeUpload(name, headers.get("content-type")), size: declaredLength(request) };
  checkSize(file.name, file.size, limits);
  return (async function* () {
    const next = name || file.size || request.method === "PUT" ? body : await unlessEmpty(body);
    if (next) yield { ...file, next };
  })();
}

/** The files of a multipart form. */
export function formFiles(rules: FormRules): FileFinder {
  const { maxSize = Infinity, maxFiles = DEFAULT_MAX_FILES } = rules;
  return ({ request }, body, skip) => {
    // A text field that is itself the upload is streamed, so it needs no limit.
    const limits = rules.take === "first-part" ? { maxTextSize: Infinity } : {};
    const reader = new MultipartReader(body, request.headers.get("content-type"), limits);
    // A form does not declare its files' sizes, so its length rules it out only where no way of dividing it would fit.
    const overhead = MAX_TEXT_SIZE + maxFiles * MAX_HEADER_SIZE;
    checkSize("the form", ((declaredLength(request) ?? 0) - overhead) / maxFiles, { maxSize });
    return readForm(reader, rules, skip);
  };
}

async function* readForm(reader: MultipartReader, rules: FormRules, skip: (name: string) => void) {
  const { field, take = "files" } = rules;
  const read = () => reader.read();
  let text: { field?: string; bytes: Uint8Array } | undefined;
  let files = 0;
  let taken = false;
  for (let head; (head = await reader.nextPart());) {
    if (await rules.inspect?.(head, read)) continue;
    const { name, filename, type } = head;
    const wanted: boolean = (field === undefined || name === field) && !(taken && take !== "files");
    // Browsers send a nameless, empty part for each input that was left blank.
    const next: NextChunk | undefined = filename || (wanted && take === "first-part") ? read : await unlessEmpty(read);
    if (!next) continue;
    if (filename !== undefined) checkCount(++files, rules);
    if (wanted && (filename !== undefined || take === "first-part")) {
      taken = true;
      yield { ...describeUpload(filename, type), field: name, next };
    } else if (wanted && !taken && !text) {
      text = { field: name, bytes: await collect(next) };
    } else {
      skip(filename || name || "");
    }
  }
  if (text && taken) skip(text.field ?? "");
  else if (text) yield { ...textFile(text.bytes), field: text.field };
}

/** Text from a form, as a file. */
export function textFile(bytes: Uint8Array): Incoming {
  const chunks = bytes.length > 0 ? [bytes] : [];
  return { ...describeUpload(undefined, "text/plain"), size: bytes.length, next: () => Promise.resolve(chunks.pop()) };
}

/** Reads everything into memory. The source must be bounded. */
export async function collect(next: NextChunk): Promise<Uint8Array> {
  let bytes = new Uint8Array(0);
  let length = 0;
  for (let chunk; (chunk = await next()); length += chunk.length) {
    if (length + chunk.length > bytes.length) {
      const larger = new Uint8Array(Math.max(2 * length, length + chunk.length));
      larger.set(bytes);
      bytes = larger;
    }
    bytes.set(chunk, length);
  }
  return bytes.subarray(0, length);
}

/** A reader that gives some bytes first, and then the rest. */
export function prepend(first: Uint8Array | undefined, rest: NextChunk): NextChunk {
  return () => {
    const chunk = first;
    first = undefined;
    return chunk ? Promise.resolve(chunk) : rest();
  };
}

/** The same reader, or nothing where it has no byte to give. */
async function unlessEmpty(next: NextChunk): Promise<NextChunk | undefined> {
  const first = await next();
  return first && prepend(first, next);
}
