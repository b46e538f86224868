/** Detects requests that hold only a piece of a file, as protocols for chunked and resumable uploads send them. */
import type { Chunks } from "../lib/chunks.ts";
import { TransferError } from "../lib/transfer-error.ts";
import type { HeaderSource } from "./header-value.ts";

/** Where in a request a value is found. A `field` is a form field or a query parameter. */
type FieldLocation = "header" | "query" | "field";

/** The values of a request, or of one of its parts, by location. */
type RequestValues = Partial<Record<FieldLocation, HeaderSource>>;

/** Tests a value: true for a piece, false if it shows nothing, or else the size that the content has if whole. */
type PieceTest = (value: string, other: (name: string) => string | undefined) => boolean | number;

/** A client's statement of the whole file's size. */
export interface SizeClaim {
  /** The header or field that makes it. */
  sign: string;
  size: number;
}

const always: PieceTest = () => true;
const over = (most: number): PieceTest => (value) => Number(value) > most;
const matches = (pattern: RegExp): PieceTest => (value) => pattern.test(value);
const size: PieceTest = (value) => isCount(value) && Number(value);
const isCount = (value = "") => /^\d+$/.test(value);

const range: PieceTest = (value) => {
  const [, last, total] = value.match(/^bytes[ =]0+-(\d+|-1)\/(\d+)$/i) ?? [];
  return Number(last) + 1 === Number(total) ? Number(total) : true;
};

/** Content at offset 0 can be the whole file only if another header gives its length or says whether it ends here. */
const offset: PieceTest = (value, other) => {
  const tellsOfEnd = ["upload-length", "upload-complete", "upload-incomplete"].some(other);
  return value !== "0" || !tellsOfEnd;
};

const pluploadTotal: PieceTest = (value, other) => {
  const start = other("offset");
  if (other("name") === undefined || !isCount(start) || !isCount(value)) return false;
  return Number(start) === 0 ? Number(value) : Number(start) < Number(value);
};

/** A message that has one fragment in all is whole. */
const PIECE_TYPES =
  /^(multipart\/byteranges|message\/(byterange|partial(?!.*;\s*total="?1"?\s*(;|$)))|application\/(offset\+octet-stream|partial-upload))\s*(;|$)/i;

const SIGNS: [FieldLocation, string, PieceTest][] = [
  // HTTP itself, as jQuery File Upload and Google use it; nginx's upload module; SabreDAV; MIME
  ["header", "Content-Range", range],
  ["header", "X-Content-Range", range],
  ["header", "X-Update-Range", always],
  ["header", "X-HTTP-Method-Override", matches(/^patch$/i)],
  ["header", "Content-Type", matches(PIECE_TYPES)],
  // The IETF's drafts, tus and FilePond
  ["header", "Upload-Complete", matches(/^\?0/)],
  ["header", "Upload-Incomplete", matches(/^\?1/)],
  ["header", "Upload-Offset", offset],
  ["header", "Upload-Length", size],
  ["header", "Upload-Defer-Length", always],
  ["header", "Upload-Concat", always],
  // Google
  ["header", "X-Goog-Upload-Command", (value) => !/\bupload\s*,\s*finalize\b/i.test(value)],
  ["header", "X-Goog-Upload-Offset", over(0)],
  ["header", "X-Goog-Upload-Protocol", (value, other) => value === "resumable" && !other("x-goog-upload-command")],
  ["header", "X-Goog-Resumable", always],
  ["query", "uploadType", matches(/^resumable$/)],
  // S3 and Azure
  ["query", "uploads", matches(/^$/)],
  ["query", "partNumber", (_, other) => other("uploadId") !== undefined],
  ["query", "comp", matches(/^(block|blocklist|appendblock|page|range)$/)],
  ["header", "X-Ms-Blob-Type", matches(/^(Append|Page)Blob$/i)],
  // ownCloud and Nextcloud
  ["header", "OC-Chunked", always],
  ["header", "OC-Chunk-Offset", over(0)],
  ["header", "OC-Total-Length", size],
  // Dropzone, Resumable.js, Flow.js and Fine Uploader
  ["field", "dztotalchunkcount", over(1)],
  ["field", "dzchunkindex", over(0)],
  ["field", "resumableTotalChunks", over(1)],
  ["field", "resumableChunkNumber", over(1)],
  ["field", "flowTotalChunks", over(1)],
  ["field", "flowChunkNumber", over(1)],
  ["field", "qqtotalparts", over(1)],
  ["field", "qqpartindex", over(0)],
  // Plupload's two ways, and simple-uploader. Any form may have one of these names, so they count only together.
  ["field", "chunks", (value, other) => Number(value) > 1 && isCount(other("chunk"))],
  ["field", "total", pluploadTotal],
  ["field", "totalChunks", (value, other) => Number(value) > 1 && isCount(other("chunkNumber"))],
];

/** The form fields that `SIGNS` reads. */
export const PIECE_FIELDS: ReadonlySet<string> = new Set([
  ...SIGNS.filter(([place]) => place === "field").map(([, name]) => name),
  ...["chunk", "name", "offset", "chunkNumber"],
]);

/** The signs with the names that they are looked up by. */
const LOOKUPS = SIGNS.map(([place, sign, test]) => ({
  place,
  sign,
  test,
  key: place === "header" ? sign.toLowerCase() : sign,
}));

/** The refusal of a piece, which names the header or field that gave it away. */
export class PieceError extends TransferError {
  constructor(sign: string) {
    const advice = 'send it whole, or by tus to the link followed by ".tus"';
    super(400, "bad_request", `Cannot save part of a file, which ${sign} says this is: ${advice}`);
  }
}

/** Throws a PieceError if the values mark a piece. Otherwise returns the sizes that whole content must have. */
export function refusePieces(values: RequestValues): SizeClaim[] {
  const claims: SizeClaim[] = [];
  for (const { place, sign, test, key } of LOOKUPS) {
    const source = values[place];
    const value = source?.get(key) ?? undefined;
    if (value === undefined) continue;
    const verdict = test(value.trim(), (name) => source!.get(name) ?? undefined);
    if (verdict === true) throw new PieceError(sign);
    if (verdict !== false) claims.push({ sign, size: verdict });
  }
  return claims;
}

export function checkClaims(claims: SizeClaim[], size: number): void {
  const unmet = claims.find((claim) => claim.size !== size);
  if (unmet) throw new PieceError(unmet.sign);
}

/** The stage that fails at the end of its input unless the size matches the claims. */
export function ofClaimedSize(chunks: Chunks, claims: SizeClaim[]): Chunks {
  return claims.length === 0 ? chunks : beforeEnd(chunks, (size) => checkClaims(claims, size));
}

/** The stage that awaits `check` with the total size before it ends. The input is not read again after that. */
export function beforeEnd(chunks: Chunks, check: (size: number) => void | Promise<void>): Chunks {
  let size = 0;
  let checked: Promise<void> | undefined;
  return {
    async read() {
      const chunk = checked ? undefined : await chunks.read();
      if (chunk) {
        size += chunk.length;
        return chunk;
      }
      checked ??= Promise.resolve(size).then(check);
      await checked;
      return undefined;
    },
  };
}
