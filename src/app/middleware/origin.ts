import { TransferError } from "../../lib/transfer-error.ts";
import type { Exchange } from "../../transfer/exchange.ts";
import type { Middleware } from "../context.ts";

/**
 * Refuses a browser request that another origin's page made, unless that origin or `*` is `allowed`.
 *
 * @example
 * ```ts
 * app.use(sameOrigin(["https://example.com"]));
 * ```
 */
export function sameOrigin(allowed: string[]): Middleware {
  return (c, next) => {
    checkOrigin(c.env, allowed);
    return next();
  };
}

/** The check behind {@link sameOrigin}. */
export function checkOrigin(exchange: Exchange, allowed: string[]): void {
  if (allowed.includes("*") || isAllowed(exchange, allowed)) return;
  throw new TransferError(403, "cross_origin", "Cannot serve a request from another site's page");
}

function isAllowed({ request: { headers, method }, url }: Exchange, allowed: string[]): boolean {
  const site = headers.get("sec-fetch-site");
  const origin = headers.get("origin");
  if (site === "same-origin") return true;
  if (origin === null) {
    const followsLink = headers.get("sec-fetch-mode") === "navigate" && method === "GET";
    return site === null || site === "none" || followsLink;
  }
  if (allowed.includes(origin)) return true;
  // Browsers send Sec-Fetch-Site to secure origins only. Only the host is compared, since a proxy may have ended TLS.
  const ownHosts = [url.host, headers.get("x-forwarded-host")];
  return site === null && ownHosts.includes(origin.replace(/^https?:\/\//, ""));
}
