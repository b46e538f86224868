/** Helpers for a request's method, path and length. */
import { TransferError } from "../lib/transfer-error.ts";

/** Methods that a Request cannot have, except on workerd. */
export const FORBIDDEN_METHODS = ["CONNECT", "TRACE", "TRACK"];

/** A path in the form that a link has: percent-encoded, with a slash at each end. */
export function linkPath(path: string): string {
  const url = new URL("http://host");
  url.pathname = `/${path}/`.replace(/\/+/g, "/");
  return url.pathname;
}

/** The URL with a trailing slash, and without its query and fragment. */
export function baseUrl({ origin, pathname }: URL): URL {
  return new URL(origin + linkPath(pathname));
}

/** The Content-Length of a request. */
export function declaredLength(request: Request): number | undefined {
  const header = request.headers.get("content-length");
  return header !== null && /^\d+$/.test(header) ? Number(header) : undefined;
}

/** Answers OPTIONS, throws 405 for a method that is not allowed, and returns nothing for an allowed one. */
export function checkMethod(method: string, allowed: string[]): Response | undefined {
  if (allowed.includes(method)) return undefined;
  const headers = { allow: [...allowed, "OPTIONS"].join(", ") };
  if (method === "OPTIONS") return new Response(null, { status: 204, headers });
  throw new TransferError(405, "wrong_method", `Cannot ${method} here: use ${allowed.join(" or ")}`, { headers });
}
