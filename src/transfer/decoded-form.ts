/** The files of a multipart body, however they are nested, named and encoded. */
import { decode, encodingsOf, unsupportedEncoding } from "../http/encodings.ts";
import { byteString, parseHeaderValue } from "../http/header-value.ts";
import { decodeDisposition, nameInType } from "../http/mime-names.ts";
import { isForm, MultipartReader, type NameReader, type PartHead } from "../http/multipart.ts";
import {
  beforeEnd,
  checkClaims,
  ofClaimedSize,
  PIECE_FIELDS,
  PieceError,
  refusePieces,
  type SizeClaim,
} from "../http/pieces.ts";
import type { Chunks } from "../lib/chunks.ts";
import { collect, drain, prepend, tap } from "../lib/stages.ts";
import type { Exchange } from "./exchange.ts";
import { chooseFiles, type FormPart, type FormRules, type IncomingFile, recordSkipped } from "./incoming.ts";
import { Quota } from "./limits.ts";

/** Form rules, plus what the request's headers say about its body. */
export interface DecodingRules extends FormRules {
  /** The size that a file must have to be whole. */
  claims: SizeClaim[];
  /** Whether the body came encoded, so that its parts may be far larger than what was sent. */
  encoded: boolean;
}

const CONTAINERS = ["multipart/form-data", "multipart/mixed", "multipart/related"];
/** Bytes read from each of the `PIECE_FIELDS`: enough for any number. */
const MAX_FIELD_START = 64;
const NAMELESS = "a part with no name";

const formNames: NameReader = (headers) => decodeDisposition(headers.get("content-disposition") ?? "");

const mailNames: NameReader = (headers) => {
  const { name, filename } = formNames(headers);
  return { name, filename: filename ?? nameInType(headers.get("content-type") ?? "") };
};

const namesIn = (type: string | null) => isForm(type) ? formNames : mailNames;

/** Whether a Content-Type is a multipart type that clients wrap files in, and has a boundary. */
export function holdsFiles(type: string | null | undefined): type is string {
  if (!type?.toLowerCase().startsWith("multipart/")) return false;
  const { value, parameters } = parseHeaderValue(type);
  return CONTAINERS.includes(value) && parameters.has("boundary");
}

/** The files that the rules take. A body with no usable boundary is refused at once. */
export function decodedForm(exchange: Exchange, body: Chunks, rules: DecodingRules): AsyncGenerator<IncomingFile> {
  const type = exchange.request.headers.get("content-type");
  const reader = new MultipartReader(body, type, {}, namesIn(type));
  const parts = new DecodedParts(exchange, rules, type);
  const files = chooseFiles(exchange, parts.of(reader), rules);
  return lookingAhead(files, (size) => checkClaims([...rules.claims, ...parts.claims], size));
}

/**
 * Finds the parts of one request. It is a class since a generator function that is made for each request gets a hidden
 * class of its own, which in V8 keeps the whole request alive until a full collection.
 */
class DecodedParts {
  /** The sizes that the fields so far say a file must have. */
  claims: SizeClaim[] = [];
  readonly #exchange: Exchange;
  readonly #rules: DecodingRules;
  readonly #type: string | null;
  readonly #fields = new Map<string, string>();
  readonly #skippedQuota: Quota;

  constructor(exchange: Exchange, rules: DecodingRules, type: string | null) {
    this.#exchange = exchange;
    this.#rules = rules;
    this.#type = type;
    this.#skippedQuota = new Quota(rules);
  }

  /** The parts that a reader finds. Nested parts take the field name of the part that contains them. */
  async *of(reader: MultipartReader, field?: string): AsyncGenerator<FormPart> {
    for (let head = await reader.nextPart(); head; head = await reader.nextPart()) {
      const { filename, name: ownName, type, headers } = head;
      const name = field ?? ownName;
      const part = { name, filename, type, headers };
      if (filename === undefined && holdsFiles(type)) {
        yield* this.of(nestedIn(reader, head, type), name);
      } else if (filename === undefined && name === undefined && !isForm(this.#type)) {
        // Not a form's text field. It may be metadata about a file, and must not be stored in the file's place.
        recordSkipped(this.#exchange, NAMELESS);
      } else if (filename === undefined && ownName !== undefined && PIECE_FIELDS.has(ownName)) {
        yield await this.#checkPieceField(ownName, part, reader);
      } else {
        yield { name, filename, type, headers, content: reader, decode: (content) => this.#decode(part, content) };
      }
      if (this.#rules.encoded && filename !== undefined) await this.#drainSkipped(filename, reader);
    }
  }

  #decode({ headers, filename }: PartHead, content: Chunks): Chunks {
    const whole = ofClaimedSize(content, refusePieces({ header: headers }));
    return decode(whole, encodingsOf(headers, filename), this.#exchange.request);
  }

  /** Checks a field that may mark the upload as a piece, and returns the part with all its bytes. */
  async #checkPieceField(name: string, head: PartHead, content: Chunks): Promise<FormPart> {
    const decoded = this.#decode(head, content);
    const start = await collect(decoded, MAX_FIELD_START);
    this.#fields.set(name, byteString(start.subarray(0, MAX_FIELD_START)));
    this.claims = refusePieces({ field: this.#fields });
    return { ...head, content: prepend(start, decoded) };
  }

  /** Drains a skipped file. In an encoded body it still has to be decoded, so the size limits apply to it too. */
  #drainSkipped(name: string, content: Chunks): Promise<void> {
    let size = 0;
    return drain(tap(content, ({ length }) => {
      this.#skippedQuota.checkRoom(name, size + length, size);
      this.#skippedQuota.countBytes(length);
      size += length;
    }));
  }
}

/** RFC 2045 forbids encoding a nested multipart, and its checksum would come only after its files were committed. */
function nestedIn(reader: MultipartReader, { headers }: PartHead, type: string): MultipartReader {
  const [encoding] = encodingsOf(headers);
  if (encoding) throw unsupportedEncoding(encoding, "identity", "around nested parts");
  return reader.nested(type, namesIn(type));
}

/**
 * Delays each file's end, and so its commit, until the form has been read up to the next file: the fields that mark a
 * file as a piece may come after it. Any other failure in that stretch is the next file's, and leaves this one whole.
 */
async function* lookingAhead(
  files: AsyncGenerator<IncomingFile, void>,
  checkSize: (size: number) => void,
): AsyncGenerator<IncomingFile> {
  let found = await files.next();
  while (!found.done) {
    let next: Promise<IteratorResult<IncomingFile, void>> | undefined;
    const file = found.value;
    file.content = beforeEnd(file.content, async (size) => {
      next = files.next();
      await next.catch((error) => {
        if (error instanceof PieceError) throw error;
      });
      checkSize(size);
    });
    yield file;
    found = await (next ?? files.next());
  }
}
