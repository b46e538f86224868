/** Content and transfer encodings of a body or a part: reads them from its headers, and decodes them. */
import type { Chunks } from "../lib/chunks.ts";
import { TransferError } from "../lib/transfer-error.ts";
import type { HeaderSource } from "./header-value.ts";

/** One encoding, in lower case, and the header that names it. */
export interface Encoding {
  header: "Content-Encoding" | "Content-Transfer-Encoding" | "Transfer-Encoding";
  name: string;
}

/** The stage that undoes an encoding. It gives up once the request's client has gone. */
type DecodingStage = (input: Chunks, request: Pick<Request, "signal">) => Promise<Chunks>;

/** The headers, in the order in which a sender applies them, each with the values that mean no encoding. */
const HEADERS: [Encoding["header"], RegExp][] = [
  // Some clients put the charset here.
  ["Content-Encoding", /^(identity|utf-?8)$/],
  ["Content-Transfer-Encoding", /^(7bit|8bit|binary)$/],
  // The HTTP server has already decoded `chunked`.
  ["Transfer-Encoding", /^(identity|chunked)$/],
];

const DECODERS: Record<string, DecodingStage> = {
  "Content-Encoding: gzip": async (input, request) => (await import("./inflate.ts")).inflate(input, "gzip", request),
  "Content-Encoding: deflate": async (input, request) =>
    (await import("./inflate.ts")).inflate(input, "deflate", request),
  "Content-Transfer-Encoding: base64": async (input) => (await import("./mime-decoders.ts")).fromBase64(input),
  "Content-Transfer-Encoding: quoted-printable": async (input) =>
    (await import("./mime-decoders.ts")).fromQuotedPrintable(input),
};

const ACCEPTED = "gzip, deflate";
/** Each decoder holds buffers, and may expand its input a thousandfold. */
const MAX_ENCODINGS = 3;
const MAX_SHOWN_NAME = 40;

/** The encodings that headers declare, innermost first. For a `.gz` or `.tgz` file, gzip is its format and stays. */
export function encodingsOf(headers: HeaderSource, fileName = ""): Encoding[] {
  const encodings: Encoding[] = [];
  for (const [header, unchanged] of HEADERS) {
    const list = headers.get(header.toLowerCase());
    if (!list) continue;
    const names = list.toLowerCase().split(",").map((name) => name.trim().replace(/^x-gzip$/, "gzip"));
    for (const name of names) if (name && !unchanged.test(name)) encodings.push({ header, name });
  }
  // Some S3 clients put signatures between the bytes, and say so only here.
  if (headers.get("x-amz-content-sha256")?.startsWith("STREAMING-")) {
    encodings.push({ header: "Content-Encoding", name: "aws-chunked" });
  }
  const [first] = encodings;
  const isOwnFormat = first?.header === "Content-Encoding" && first.name === "gzip" && /\.t?gz$/i.test(fileName);
  return isOwnFormat ? encodings.slice(1) : encodings;
}

/**
 * Decodes the input. With no encodings, the input itself is returned.
 *
 * @throws {TransferError} 415 at once for an encoding that cannot be undone. A read fails with 400 for broken data.
 */
export function decode(input: Chunks, encodings: Encoding[], request: Pick<Request, "signal">): Chunks {
  const excess = encodings[MAX_ENCODINGS];
  if (excess) throw unsupportedEncoding(excess, ACCEPTED, `on top of ${MAX_ENCODINGS} other encodings`);
  return encodings.reduceRight((encoded, encoding) => {
    const decoder = DECODERS[`${encoding.header}: ${encoding.name}`];
    if (!decoder) throw unsupportedEncoding(encoding);
    return whenRead(() => decoder(encoded, request));
  }, input);
}

function whenRead(open: () => Promise<Chunks>): Chunks {
  let chunks: Chunks | undefined;
  return {
    async read() {
      chunks ??= await open();
      return await chunks.read();
    },
  };
}

/** The 415 error for an unsupported encoding. Its Accept-Encoding header lists the supported ones. */
export function unsupportedEncoding({ header, name }: Encoding, accepted = ACCEPTED, where = "here"): TransferError {
  const reason = `${header} "${name.slice(0, MAX_SHOWN_NAME)}" is not supported ${where}`;
  return new TransferError(415, "unsupported_encoding", `Cannot decode the upload: ${reason}`, {
    headers: { "accept-encoding": accepted },
  });
}
