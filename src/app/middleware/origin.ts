import { TransferError } from "../../lib/transfer-error.ts";
import { reportRefusal } from "../../transfer/events.ts";
import type { Exchange } from "../../transfer/exchange.ts";
import type { Middleware } from "../context.ts";

const ORIGIN = /^https?:\/\/[\w.:[\]-]{1,260}$/;

/** Refuses a browser request that another origin's page made, unless that origin or `*` is `allowed`. */
export function sameOrigin(allowed: string[]): Middleware {
  return (c, next) => {
    checkOrigin(c.env, allowed);
    return next();
  };
}

/** The check behind {@link sameOrigin}. */
export function checkOrigin(exchange: Exchange, allowed: string[]): void {
  if (allowed.includes("*") || isAllowed(exchange, allowed)) return;
  const error = new TransferError(
    403,
    "cross_origin",
    `Cannot serve a request from another site's page${hint(exchange)}`,
  );
  reportRefusal(exchange.options, error);
  throw error;
}

/** A proxy that replaces the Host header makes our own page look like another site's. */
function hint({ request: { headers }, url }: Exchange): string {
  const origin = headers.get("origin") ?? "";
  if (!ORIGIN.test(origin)) return "";
  const hosts = `: the page is at ${hostOf(origin)}, and the request came to ${url.host}`;
  // A browser that sends Sec-Fetch-Site reports the site itself, so a proxy cannot be the cause.
  if (headers.has("sec-fetch-site")) return hosts;
  return `${hosts}. If a proxy of yours is in between, give its address with --public-url`;
}

function hostOf(origin: string): string {
  return origin.replace(/^https?:\/\//, "");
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
  return site === null && ownHosts.includes(hostOf(origin));
}
