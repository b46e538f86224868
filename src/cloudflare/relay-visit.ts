/** A visitor's request on Workers: from the Worker to the Durable Object, into the tunnel, and back as a Response. */
import { declaredLength } from "../http/request.ts";
import type { Chunks } from "../lib/chunks.ts";
import { deadline, deferred } from "../lib/timers.ts";
import { disconnected } from "../lib/transfer-error.ts";
import type { Channel } from "../relay/channel.ts";
import { forward, type VisitorReply, type VisitorRequest } from "../relay/forward.ts";
import { refusal, replyToVisitor } from "../relay/refusals.ts";
import { cloudflareAddress } from "../transfer/connection.ts";
import { DUPLEX_HEADER } from "../transfer/duplex.ts";
import { workerd } from "./bindings.ts";
import { largeChunks } from "./large-chunks.ts";

/** What Cloudflare tells a Worker of a request, as `request.cf`. */
interface Properties {
  httpProtocol?: string;
  /** The visitor's own Accept-Encoding, where Cloudflare has replaced it. */
  clientAcceptEncoding?: string | null;
}

/** Headers from the Worker to the Durable Object. Like every `cf-` header, they are not forwarded. */
const ADDRESS_HEADER = "cf-pipedrop-address";
const PROTOCOL_HEADER = "cf-pipedrop-protocol";

const SMALL_BODY = 64 * 1024;
const NOT_ASCII = /[\x80-\uffff]/;

/** The Worker's request to the Durable Object. Return its Response as it is, so no byte passes through the Worker. */
export function visitInit(request: Request): RequestInit {
  const { method, signal, cf = {} } = request as Request & { cf?: Properties };
  const headers = new Headers(request.headers);
  headers.set(ADDRESS_HEADER, cloudflareAddress(request) ?? "");
  headers.set(PROTOCOL_HEADER, cf.httpProtocol ?? "HTTP/1.1");
  if (cf.clientAcceptEncoding) headers.set("accept-encoding", cf.clientAcceptEncoding);
  // With it, the call would be a WebSocket's handshake.
  headers.delete("upgrade");
  const body = method === "GET" || method === "HEAD" ? null : request.body;
  // A Worker carries both directions at once. A large body of known length is an upload, whose reply can wait.
  if (body && (declaredLength(request) ?? 0) <= SMALL_BODY) headers.set(DUPLEX_HEADER, "1");
  return { method, headers, body, signal, redirect: "manual" };
}

/** The Durable Object's answer to that request. Throws a refusal if the tunnel gives no reply. */
export async function answerVisit(channel: Channel, request: Request): Promise<Response> {
  if (request.signal.aborted) throw refusal("failed");
  const broken = deferred();
  const { reply: replied, close } = forward(channel, visitOf(request, abort));
  request.signal.addEventListener("abort", abort);

  function abort(): void {
    close("broken");
    broken.resolve();
  }

  const reply = await replied;
  const { content, length, stallTimeout } = reply;
  const init = responseInit(reply);
  if (!init) {
    abort();
    throw refusal("failed");
  }
  if (!content) {
    close("delivered");
    return new Response(null, init);
  }
  const body = length === undefined ? new workerd.IdentityTransformStream() : new workerd.FixedLengthStream(length);
  const writer = body.writable.getWriter();
  broken.promise.then(() => writer.abort(disconnected())).catch(() => {});
  let cancelTimer = () => {};
  const onLast = () => cancelTimer = deadline(stallTimeout, abort);
  deliver(content, length, writer, onLast).then(() => close("delivered"), abort).finally(() => cancelTimer());
  return new Response(body.readable, init);
}

/** A reply that the relay makes for itself. */
export async function refusalResponse(error: unknown, request: Request): Promise<Response> {
  const { content, ...head } = await replyToVisitor(error, request);
  return new Response(content, head);
}

function visitOf({ method, url, headers, body }: Request, onAbort: () => void): VisitorRequest {
  const { pathname, search } = new URL(url);
  return {
    method,
    url,
    target: pathname + search,
    protocol: headers.get(PROTOCOL_HEADER)!,
    headers: [...headers].map(([name, value]) => [name, asBytes(value)]),
    address: headers.get(ADDRESS_HEADER)!,
    named: true,
    confirms: false,
    body: body ? uploadOf(body) : undefined,
    onAbort,
    onAbandon: onAbort,
  };
}

/** Reads whatever has arrived, whatever the declared length. Lazy, so a request waiting for its turn has no buffer. */
function uploadOf(body: ReadableStream<Uint8Array>): Chunks {
  let chunks: Chunks | undefined;
  return {
    read: () => (chunks ??= largeChunks(body)).read(),
    cancel: (reason) => (chunks ?? body).cancel?.(reason),
  };
}

/** Nothing where a header cannot be sent. */
function responseInit({ status, headers: list }: VisitorReply): ResponseInit | undefined {
  const headers = new Headers();
  try {
    for (const [name, value] of list) headers.append(name, asText(value));
  } catch {
    return undefined;
  }
  // Compression at the edge would take away the length, and with it resuming.
  if (!/\bno-transform\b/i.test(headers.get("cache-control") ?? "")) headers.append("cache-control", "no-transform");
  // Without "manual", workerd would apply the Content-Encoding a second time.
  return { status, headers, encodeBody: "manual" } as ResponseInit;
}

/**
 * Each write waits until the runtime has taken it, which is as near to the visitor as a Worker can see. `onLast` is
 * called before a write that comes after the content's end, and which the content therefore does not time.
 */
async function deliver(
  content: Chunks,
  length: number | undefined,
  writer: WritableStreamDefaultWriter<Uint8Array>,
  onLast: () => void,
): Promise<void> {
  let total = 0;
  for (let chunk = await content.read(); chunk; chunk = await content.read()) {
    total += chunk.length;
    // A visitor leaves once it has the declared length, so the last bytes wait until the command ends the stream.
    if (total === length) {
      chunk = chunk.slice();
      await content.read();
      onLast();
    }
    await writer.write(chunk);
  }
  if (total < (length ?? 0)) throw disconnected();
  await writer.close();
}

/** A header's value has a character for each byte in a tunnel, as in the Fetch standard, but is UTF-8 on workerd. */
function asBytes(text: string): string {
  if (!NOT_ASCII.test(text)) return text;
  return Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join("");
}

/** The reverse of {@link asBytes}. Invalid UTF-8 cannot be sent as it is, and is read as Latin-1. */
function asText(bytes: string): string {
  if (!NOT_ASCII.test(bytes)) return bytes;
  const text = new TextDecoder().decode(Uint8Array.from(bytes, (byte) => byte.charCodeAt(0)));
  return text.includes("\ufffd") ? bytes : text;
}
