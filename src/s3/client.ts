import { AwsV4Signer } from "aws4fetch";
import type { Chunks } from "../lib/chunks.ts";
import { collect } from "../lib/stages.ts";
import { deadline } from "../lib/timers.ts";
import { messageOf, TransferError } from "../lib/transfer-error.ts";
import { bucketUrl, checkBucket, objectUrl, regionOf, type S3Bucket } from "./address.ts";
import { detailsOf, refusal, S3Error } from "./errors.ts";
import { FETCH, type S3Reply, type SignedRequest, type Transport } from "./transport.ts";

/** One request about a key, or with an empty key about the bucket. */
export interface Call {
  method: "HEAD" | "GET" | "PUT" | "POST" | "DELETE";
  key: string;
  query?: Record<string, string>;
  headers?: Record<string, string>;
  body?: Uint8Array;
  /** Aborts the request, with the signal's reason. */
  signal?: AbortSignal;
}

/** Milliseconds for which a reply may keep us waiting, for its head or for its next bytes. */
const STALL_TIMEOUT = 60_000;
/** `fetch` reports no upload progress, so the timeout is extended by the time that the body takes at 16 kB/s. */
const SLOWEST_BYTES_PER_MS = 16;
/** Milliseconds for the whole of a reply in XML. While S3 completes an upload, it sends spaces for up to minutes. */
const XML_TIMEOUT = 15 * 60_000;
/** Enough for a list of a thousand uploads. */
const MAX_XML_BYTES = 2 * 1024 * 1024;
const NO_BYTES = new Uint8Array(0);

/** Signs requests to one bucket and sends them, once each. Every failure is an {@link S3Error}. */
export class S3Client {
  readonly url: URL;
  readonly #bucket: S3Bucket;
  readonly #transport: Transport;
  readonly #signingKeys = new Map<string, ArrayBuffer>();
  /** Object Lock demands `Content-MD5`. It costs a second pass over each byte, so it is sent only after a refusal. */
  #sendsMd5 = false;

  constructor(bucket: S3Bucket, transport: Transport = FETCH) {
    checkBucket(bucket);
    this.url = bucketUrl(bucket);
    this.#bucket = bucket;
    this.#transport = transport;
  }

  /** Sends a request, and returns a 2xx reply with its body unread. */
  async open(call: Call): Promise<S3Reply> {
    if (this.#sendsMd5 || call.method !== "PUT") return await this.#send(call);
    try {
      return await this.#send(call);
    } catch (error) {
      // A refusal that comes before the body has been sent may show as a broken connection.
      const { status, transient } = detailsOf(error);
      if (status === 400 || (transient && status === undefined)) this.#sendsMd5 = true;
      if (status !== 400 || transient) throw error;
      return await this.#send(call);
    }
  }

  async #send(call: Call): Promise<S3Reply> {
    const request = await this.#sign(call);
    const giveUp = new AbortController();
    const onAbort = () => giveUp.abort(call.signal!.reason);
    const patience = STALL_TIMEOUT + (call.body?.length ?? 0) / SLOWEST_BYTES_PER_MS;
    call.signal?.throwIfAborted();
    call.signal?.addEventListener("abort", onAbort);
    const { status, headers, body } = await this
      .#watch(this.#transport.send({ ...request, signal: giveUp.signal }), patience, giveUp)
      .finally(() => call.signal?.removeEventListener("abort", onAbort));
    const reply: S3Reply = {
      status,
      headers,
      body: { read: () => this.#watch(body.read(), STALL_TIMEOUT, giveUp), cancel: (reason) => body.cancel?.(reason) },
    };
    if (status >= 200 && status < 300) return reply;
    throw refusal(reply, await readXml(reply.body), this.#bucket);
  }

  /** Sends a request and reads its reply. S3 sends 200 before a long job is done, so the body may still be an error. */
  async call(call: Call): Promise<{ headers: Headers; xml: string }> {
    const reply = await this.open(call);
    const xml = await readXml(reply.body);
    if (/<Error[\s>]/.test(xml)) throw refusal(reply, xml, this.#bucket);
    return { headers: reply.headers, xml };
  }

  /** The body's hash is signed too, so the service refuses one that was damaged. */
  async #sign({ method, key, query, headers, body }: Call): Promise<Omit<SignedRequest, "signal">> {
    const { accessKeyId, secretAccessKey, sessionToken } = this.#bucket;
    const url = objectUrl(this.url, key, query);
    const md5 = this.#sendsMd5 && body && { "content-md5": this.#transport.md5(body) };
    const signer = new AwsV4Signer({
      method,
      url: url.href,
      headers: { ...headers, ...md5, "x-amz-content-sha256": await this.#transport.sha256(body ?? NO_BYTES) },
      allHeaders: true,
      accessKeyId,
      secretAccessKey,
      sessionToken,
      service: "s3",
      region: regionOf(this.#bucket),
      cache: this.#signingKeys,
    });
    const signed = await signer.sign();
    // Unsigned, since proxies rewrite it. A compressed reply would have another length and ETag.
    const all = { ...Object.fromEntries(signed.headers), "accept-encoding": "identity" };
    return { method, url, headers: all, body: method === "POST" ? body ?? NO_BYTES : body };
  }

  /** Waits for the transport, for at most `ms`. */
  async #watch<T>(work: Promise<T>, ms: number, giveUp: AbortController): Promise<T> {
    const { host } = this.url;
    const cancel = deadline(
      ms,
      () => giveUp.abort(new S3Error(`the connection to ${host} stalled`, { transient: true })),
    );
    try {
      return await work;
    } catch (error) {
      if (giveUp.signal.aborted) throw giveUp.signal.reason;
      if (error instanceof TransferError) throw new S3Error(error.message);
      // Node's `fetch` says only that it failed, and keeps the reason in the cause.
      const reason = messageOf(error instanceof TypeError ? error.cause ?? error : error);
      throw new S3Error(`the connection to ${host} failed: ${reason}`, { transient: true });
    } finally {
      cancel();
    }
  }
}

/** The error for a 2xx reply that lacks a required part, as a truncated one does. */
export function incompleteReply(): S3Error {
  return new S3Error("the reply is not that of an S3 service, or was cut off", { transient: true });
}

async function readXml(body: Chunks): Promise<string> {
  let isLate = false;
  const cancel = deadline(XML_TIMEOUT, () => isLate = true);
  const read = () => isLate ? Promise.resolve(undefined) : body.read();
  const bytes = await collect({ read }, MAX_XML_BYTES).finally(cancel);
  if (isLate || bytes.length >= MAX_XML_BYTES) await body.cancel?.(undefined);
  if (isLate) throw new S3Error("the service's reply did not end", { transient: true });
  return new TextDecoder().decode(bytes);
}
