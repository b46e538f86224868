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
import { chooseFiles, type FormPart, type FormRules, type IncomingFile, noteSkipped } from "./incoming.ts";
import { Quota } from "./limits.ts";

/** The rules, with what the request's headers have said. */
export interface DecodingRules extends FormRules {
  /** The size that a file must have to be whole. */
  claims: SizeClaim[];
  /** Whether the body came encoded, so that its parts may be far larger than what was sent. */
  encoded: boolean;
}

const CONTAINERS = ["multipart/form-data", "multipart/mixed", "multipart/related"];
/** Enough for any number in a field that tells of a piece. */
const MAX_FIELD_START = 64;
const NAMELESS = "a part with no name";

const formNames: NameReader = (headers) => decodeDisposition(headers.get("content-disposition") ?? "");

const mailNames: NameReader = (headers) => {
  const { name, filename } = formNames(headers);
  return { name, filename: filename ?? nameInType(headers.get("content-type") ?? "") };
};

const namesIn = (type: string | null) => isForm(type) ? formNames : mailNames;

/** Whether a Content-Type is one that clients wrap files in, and says how to divide the body. */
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
  readonly #passedOver: Quota;

  constructor(exchange: Exchange, rules: DecodingRules, type: string | null) {
    this.#exchange = exchange;
    this.#rules = rules;
    this.#type = type;
    this.#passedOver = new Quota(rules);
  }

  /** Parts inside another belong to its field. */
  async *of(reader: MultipartReader, field?: string): AsyncGenerator<FormPart> {
    for (let head = await reader.nextPart(); head; head = await reader.nextPart()) {
      const { filename, name: ownName, type, headers } = head;
      const name = field ?? ownName;
      const part = { name, filename, type, headers };
      if (filename === undefined && holdsFiles(type)) {
        yield* this.of(nestedIn(reader, head, type), name);
      } else if (filename === undefined && name === undefined && !isForm(this.#type)) {
        // It is no form's text: it may as well be data about a file, and must not be stored in the file's place.
        noteSkipped(this.#exchange, NAMELESS);
      } else if (filename === undefined && ownName !== undefined && PIECE_FIELDS.has(ownName)) {
        yield await this.#noteField(ownName, part, reader);
      } else {
        yield { name, filename, type, headers, content: reader, decode: (content) => this.#decode(part, content) };
      }
      if (this.#rules.encoded && filename !== undefined) await this.#passOver(filename, reader);
    }
  }

  #decode({ headers, filename }: PartHead, content: Chunks): Chunks {
    const whole = ofClaimedSize(content, refusePieces({ header: headers }));
    return decode(whole, encodingsOf(headers, filename), this.#exchange.request);
  }

  /** Reads a field that may tell of a piece, and gives the part back with all its bytes. */
  async #noteField(name: string, head: PartHead, content: Chunks): Promise<FormPart> {
    const decoded = this.#decode(head, content);
    const start = await collect(decoded, MAX_FIELD_START);
    this.#fields.set(name, byteString(start.subarray(0, MAX_FIELD_START)));
    this.claims = refusePieces({ field: this.#fields });
    return { ...head, content: prepend(start, decoded) };
  }

  /** A file that is not taken has to be decoded all the same, so the limits hold for those too. */
  #passOver(name: string, content: Chunks): Promise<void> {
    let size = 0;
    return drain(tap(content, ({ length }) => {
      this.#passedOver.checkRoom(name, size + length, size);
      this.#passedOver.countBytes(length);
      size += length;
    }));
  }
}

/** RFC 2045 allows no encoding around parts, and its check would come only after their files were committed. */
function nestedIn(reader: MultipartReader, { headers }: PartHead, type: string): MultipartReader {
  const [encoding] = encodingsOf(headers);
  if (encoding) throw unsupportedEncoding(encoding, "identity", "around nested parts");
  return reader.nested(type, namesIn(type));
}

/**
 * Lets a file end, and so be committed, only once the form has been read up to the next one: the fields that say that
 * it is a piece may come after it. Any other failure there is the next file's, and leaves this one whole.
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
