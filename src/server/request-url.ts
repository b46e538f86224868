import { FORBIDDEN_METHODS } from "../http/request.ts";
import type { ServedRequest } from "./served-request.ts";

/** A request's normalised URL. Nothing if its target or host is invalid, or the Fetch API forbids its method. */
export function urlOf({ incoming, target, secure }: ServedRequest): URL | undefined {
  const host = incoming.headers.host || "localhost";
  if (!/^[\w.:%[\]-]+$/.test(host) || FORBIDDEN_METHODS.includes(incoming.method!)) return undefined;
  // Some clients put a file's name into the target as raw bytes.
  const escaped = target.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
  try {
    const url = new URL(escaped.startsWith("/") ? `${secure ? "https" : "http"}://${host}${escaped}` : escaped);
    const usable = /^https?:$/.test(url.protocol) && !url.username && !url.password;
    return usable ? url : undefined;
  } catch {
    return undefined;
  }
}
