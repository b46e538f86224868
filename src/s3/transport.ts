import { md5 } from "@noble/hashes/legacy.js";
import { encodeBase64 } from "hono/utils/encode";
import { type Chunks, fromStream } from "../lib/chunks.ts";
import { toHex } from "../lib/hex.ts";
import { chunksOf } from "../lib/stages.ts";

export interface SignedRequest {
  url: URL;
  method: string;
  headers: Record<string, string>;
  body?: Uint8Array;
  /** Fails the request, or the reading of its reply. */
  signal: AbortSignal;
}

/** The head of a reply, and its body, which is to be read to its end or cancelled. */
export interface S3Reply {
  status: number;
  headers: Headers;
  body: Chunks;
}

/** What carries requests to S3. */
export interface Transport {
  /** Follows no redirect, which would hand a session token to another host. A TransferError is not retried. */
  send(request: SignedRequest): Promise<S3Reply>;
  /** In hex. */
  sha256(bytes: Uint8Array): string | Promise<string>;
  /** In base64. */
  md5(bytes: Uint8Array): string;
}

/** The transport that every runtime has. Each of its calls copies the bytes that it is given. */
export const FETCH: Transport = {
  async send({ url, body, ...init }) {
    const options = { ...init, ...pastCache(url), body: body as BodyInit | undefined };
    const response = await fetch(url, { ...options, redirect: "manual" });
    const { status, headers } = response;
    return { status, headers, body: response.body ? fromStream(response.body) : chunksOf() };
  },
  async sha256(bytes) {
    return toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", bytes as BufferSource)));
  },
  md5: (bytes) => encodeBase64(md5(bytes).slice().buffer),
};

/**
 * Cloudflare's cache rewrites a Worker's requests for names such as `a.pdf`, which breaks their signature. A Worker
 * with a compatibility date before 2024-11-11 throws for the option that goes round it.
 */
function pastCache(url: URL): RequestInit {
  try {
    return { cache: new Request(url, { cache: "no-store" }).cache };
  } catch {
    return {};
  }
}
