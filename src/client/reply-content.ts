/** The content of a download's reply. Some servers compress it though they were asked not to, and some only say so. */
import type { HttpReply } from "../http/client.ts";
import { decode, type Encoding, encodingsOf } from "../http/encodings.ts";
import type { Chunks } from "../lib/chunks.ts";
import { collect, prepend } from "../lib/stages.ts";
import { TransferError } from "../lib/transfer-error.ts";

/** The ways in which HTTP compresses, each with the names of the files whose own format it is. */
const CODINGS = new Map([
  ["gzip", /\.(t?gz|svgz)$/i],
  ["deflate", /\.zz$/i],
  ["br", /\.br$/i],
  ["zstd", /\.t?zst$/i],
  ["compress", /\.Z$/],
  ["x-compress", /\.Z$/],
]);
const GZIP_MAGIC = [0x1f, 0x8b];

/**
 * The compression of a reply, innermost first. Whatever else its headers say of an encoding is stray: HTTP has no
 * Content-Transfer-Encoding, and buckets repeat how an object was once uploaded.
 */
export function replyEncodingsOf(headers: Headers, name: string): Encoding[] {
  const encodings = encodingsOf(headers)
    .filter(({ header, name }) => header !== "Content-Transfer-Encoding" && CODINGS.has(name));
  const [first] = encodings;
  const isOwnFormat = first?.header === "Content-Encoding" && CODINGS.get(first.name)!.test(name);
  return isOwnFormat ? encodings.slice(1) : encodings;
}

export function contentOf({ body, headers }: HttpReply, name: string, signal: AbortSignal): Chunks {
  const encodings = replyEncodingsOf(headers, name);
  if (encodings.length === 0) return body;
  let content: Chunks | undefined;

  async function open(): Promise<Chunks> {
    if (encodings.at(-1)!.name !== "gzip") return decode(body, encodings, { signal });
    const start = await collect(body, GZIP_MAGIC.length);
    const whole = prepend(start, body);
    const isGzip = GZIP_MAGIC.every((byte, index) => start[index] === byte);
    return isGzip ? decode(whole, encodings, { signal }) : whole;
  }

  return {
    async read() {
      try {
        content ??= await open();
        return await content.read();
      } catch (cause) {
        if (!(cause instanceof TransferError) || !cause.code.endsWith("_encoding")) throw cause;
        throw new TransferError(502, cause.code, cause.message.replace("the upload", `"${name}"`), { cause });
      }
    },
  };
}
