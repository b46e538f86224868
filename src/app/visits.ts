import type { TransferError } from "../lib/transfer-error.ts";
import { isRetry } from "../pages/retry.ts";
import type { Exchange } from "../transfer/exchange.ts";
import type { GuardedExchange } from "./context.ts";
import { visitorOf } from "./visitor.ts";

/** A request that began no transfer. Its path and credentials are left out, since they may be close to a secret. */
export interface Visit {
  kind: "page" | "preview" | "wrong-path" | "wrong-password" | "wrong-scheme";
  address: string;
}

/** Paths that browsers and crawlers request from any site on their own. */
const ROUTINE_PATH = /\/(favicon[\w-]*\.\w+|apple-touch-icon[\w-]*\.png|robots\.txt)$|^\/\.well-known\//;

/** The visit to report for a reply that is a page. The download of an HTML file is not one. */
export function pageVisit(exchange: Exchange, response: Response): Visit | undefined {
  if (exchange.request.method !== "GET" || response.status !== 200) return undefined;
  // Reading the headers of a download's stand-in for a Response would create the real one.
  if (!(response instanceof Response)) return undefined;
  const { headers } = response;
  if (headers.has("content-disposition") || !headers.get("content-type")?.startsWith("text/html")) return undefined;
  const isPreview = visitorOf(exchange) === "previewer" && !isRetry(exchange.url);
  return { kind: isPreview ? "preview" : "page", address: exchange.client.address };
}

/** The visit to report for a refusal; nothing for routine ones. */
export function refusedVisit(exchange: GuardedExchange, { code }: TransferError): Visit | undefined {
  const { request, url, onLink, path, client: { address } } = exchange;
  // Browsers ask without credentials first.
  if (code === "unauthorised" && request.headers.has("authorization")) return { kind: "wrong-password", address };
  if (code !== "not_found" || ROUTINE_PATH.test(url.pathname)) return undefined;
  // A tus client asks about an upload that is gone, and then starts again.
  if (onLink && path.startsWith(".tus/")) return undefined;
  return { kind: "wrong-path", address };
}
