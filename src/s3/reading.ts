import type { Chunks } from "../lib/chunks.ts";
import type { ObjectHead } from "../objects/service.ts";
import type { ByteRange } from "../transfer/source.ts";
import { incompleteReply, type S3Client } from "./client.ts";
import { detailsOf, ifAllowed, S3Error, withRetries } from "./errors.ts";
import { etagOf, headOf } from "./headers.ts";
import type { S3Reply } from "./transport.ts";
import { elements, textOf } from "./xml.ts";

/** What is known of an object; null where there is none. */
export async function headObject(client: S3Client, key: string): Promise<ObjectHead | null> {
  try {
    return headOf((await client.call({ method: "HEAD", key })).headers);
  } catch (error) {
    const { status, transient } = detailsOf(error);
    if (status === 404) return null;
    if (status === undefined || transient) throw error;
    // The reply to a HEAD has no body to say why it was refused. And a cache on the way may have made a GET of it,
    // which its signature does not cover.
    return await tryReading(client, key).then(headOf, (error) => {
      if (detailsOf(error).status === 404) return null;
      throw error;
    });
  }
}

/** The start of the list of the keys that begin with a prefix; nothing where listing is not allowed. */
async function listFirst(client: S3Client, prefix: string): Promise<string | undefined> {
  const query = { "list-type": "2", "max-keys": "1", prefix };
  const reply = await ifAllowed(client.call({ method: "GET", key: "", query }));
  if (reply && !reply.xml.includes("</ListBucketResult>")) throw incompleteReply();
  return reply?.xml;
}

/** Whether any key begins with a prefix; nothing where listing is not allowed. */
export async function hasKeysBelow(client: S3Client, prefix: string): Promise<boolean | undefined> {
  const xml = await listFirst(client, prefix);
  return xml === undefined ? undefined : xml.includes("<Contents>") || textOf(xml, "IsTruncated") === "true";
}

/** What a listing says of an object, which is not its metadata. Null if there is none; nothing where not allowed. */
export async function listObject(client: S3Client, key: string): Promise<ObjectHead | null | undefined> {
  const xml = await listFirst(client, key);
  if (xml === undefined) return undefined;
  const entry = elements(xml, "Contents").find((entry) => textOf(entry, "Key") === key);
  if (!entry) return null;
  const [size, etag, time] = ["Size", "ETag", "LastModified"].map((name) => textOf(entry, name) ?? "");
  return { size: Number(size), etag: etag!.replaceAll('"', ""), uploaded: new Date(time!) };
}

/** Reads an object's first byte, to throw the error that prevents reading it. Gives the reply's headers. */
export async function tryReading(client: S3Client, key: string): Promise<Headers> {
  const { headers, body } = await client.open({ method: "GET", key, headers: { range: "bytes=0-0" } }).catch(
    (error) => {
      // An empty object has no first byte.
      if (detailsOf(error).status !== 416) throw error;
      return client.open({ method: "GET", key });
    },
  );
  await body.cancel?.(undefined);
  return headers;
}

/** A range of one version of an object. Its last chunk comes only if that is still the object's version. */
export async function readObject(
  client: S3Client,
  key: string,
  etag: string,
  range: ByteRange,
  changed: () => Error,
): Promise<Chunks> {
  let left = range.end - range.start;
  const { status, headers, body } = await openRange(client, key, etag, range).catch((error) => {
    throw [404, 412].includes(detailsOf(error).status!) ? changed() : error;
  });
  async function refuse(error: unknown): Promise<never> {
    await body.cancel?.(error);
    throw error;
  }

  async function read(): Promise<Uint8Array | undefined> {
    const chunk = await body.read();
    if (!chunk && left > 0) throw incompleteReply();
    if (!chunk) return undefined;
    left -= chunk.length;
    if (left < 0) throw new S3Error("the service sent more than the range that was asked for");
    if (left === 0 && (await withRetries(() => headObject(client, key)))?.etag !== etag) throw changed();
    return chunk;
  }

  // A cache on the way may ignore the condition, or the range.
  if (headers.has("etag") && etagOf(headers) !== etag) return await refuse(changed());
  const start = status === 206 ? Number(headers.get("content-range")?.match(/\d+/)?.[0]) : 0;
  if (start !== range.start) return await refuse(new S3Error("the service passed over the range that was asked for"));
  return {
    // Nothing is missing once every byte has come, whatever becomes of the connection.
    read: () => left > 0 ? read().catch(refuse) : body.read().then(() => undefined, () => undefined),
    cancel: body.cancel,
  };
}

async function openRange(client: S3Client, key: string, etag: string, { start, end }: ByteRange): Promise<S3Reply> {
  const headers = { "range": `bytes=${start}-${end - 1}`, "if-match": `"${etag}"` };
  const reply = await client.open({ method: "GET", key, headers });
  if (!reply.headers.has("content-encoding")) return reply;
  // `fetch` would unpack an object that is stored with an encoding, and give other bytes than its size counts.
  await reply.body.cancel?.(undefined);
  return await client.open({ method: "GET", key, headers, query: { "response-content-encoding": "identity" } });
}
