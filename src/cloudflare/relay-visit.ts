/** A visitor's request in a tunnel's Durable Object: from a Request into the tunnel, and out of it into a Response. */
import type { Chunks } from "../lib/chunks.ts";
import { pipe } from "../lib/stages.ts";
import { disconnected } from "../lib/transfer-error.ts";
import type { Channel } from "../relay/channel.ts";
import { forward, type Visit } from "../relay/forward.ts";
import { refusalReply } from "../relay/refusals.ts";
import { workerd } from "./bindings.ts";
import { largeChunks } from "./large-chunks.ts";

/** In which the Worker names the visitor. Like every `cf-` header, it goes no further. */
export const ADDRESS_HEADER = "cf-connecting-ip";

export function refusalResponse(error: unknown): Response {
  const { content, ...head } = refusalReply(error);
  return new Response(content, head);
}

/** Throws a refusal where no reply comes. */
export async function answerVisit(channel: Channel, request: Request): Promise<Response> {
  let writer: WritableStreamDefaultWriter<Uint8Array> | undefined;
  const abort = () => {
    close("broken");
    writer?.abort(disconnected()).catch(() => {});
  };
  const { reply, close } = forward(channel, visitOf(request, abort));
  request.signal.addEventListener("abort", abort);
  const { status, headers: list, content, length } = await reply;
  const headers = new Headers(list);
  headers.append("cache-control", "no-transform");
  const init = { status, headers, encodeBody: "manual" };
  if (!content) {
    close("delivered");
    return new Response(null, init);
  }
  const { readable, writable } = length === undefined
    ? new workerd.IdentityTransformStream()
    : new workerd.FixedLengthStream(length);
  writer = writable.getWriter();
  deliver(content, writer).then(() => close("delivered"), abort);
  return new Response(readable, init);
}

async function deliver(content: Chunks, writer: WritableStreamDefaultWriter<Uint8Array>): Promise<void> {
  await pipe(content, writer);
  await writer.close();
}

function visitOf({ method, url, headers, body }: Request, onAbort: () => void): Visit {
  const { pathname, search } = new URL(url);
  return {
    method,
    url,
    target: pathname + search,
    protocol: "HTTP/1.1",
    headers: [...headers],
    address: headers.get(ADDRESS_HEADER) ?? "",
    confirms: false,
    body: body ? largeChunks(body) : undefined,
    onAbort,
  };
}
