/**
 * Shows that a reply of no declared length is whole. A broken connection should say that it is not, but some proxies,
 * such as Caddy 2.6, end such a reply cleanly whatever became of it.
 *
 * A client offers to take a mark by sending the header. A server that adds one names a random token in the same header,
 * and ends the body with the byte 0xFF and that token.
 */
import type { Chunks } from "../lib/chunks.ts";
import { concat } from "../lib/stages.ts";
import { type HttpClient, TransientError } from "./client.ts";

export const END_MARK_HEADER = "pipedrop-end-mark";
/** No text has this byte, so none is held back as the possible start of a mark. */
const FIRST_BYTE = 0xff;

export function endMark(token: string): Uint8Array {
  return concat(Uint8Array.of(FIRST_BYTE), new TextEncoder().encode(token));
}

/** A client whose replies have their marks taken off, and fail at their end if a promised mark is missing. */
export function checkingEndMarks(client: HttpClient): HttpClient {
  return {
    async request(request) {
      const reply = await client.request({ ...request, headers: { ...request.headers, [END_MARK_HEADER]: "1" } });
      const token = reply.headers.get(END_MARK_HEADER);
      return token && request.method !== "HEAD" ? { ...reply, body: upToMark(reply.body, endMark(token)) } : reply;
    },
  };
}

function upToMark(body: Required<Chunks>, mark: Uint8Array): Required<Chunks> {
  let held: Uint8Array = new Uint8Array(0);
  return {
    async read() {
      for (let chunk = await body.read(); chunk; chunk = await body.read()) {
        const bytes = held.length > 0 ? concat(held, chunk) : chunk;
        const tail = bytes.subarray(-mark.length);
        const start = tail.lastIndexOf(FIRST_BYTE);
        const mayBeMark = start >= 0 && tail.subarray(start).every((byte, at) => byte === mark[at]);
        held = new Uint8Array(tail.subarray(mayBeMark ? start : tail.length));
        if (bytes.length > held.length) return bytes.subarray(0, bytes.length - held.length);
      }
      if (held.length < mark.length) throw new TransientError("The server broke off its reply");
      return undefined;
    },
    cancel: (reason) => body.cancel(reason),
  };
}
