import { TransferError } from "../../lib/transfer-error.ts";

/** Refuses a browser request that another origin's page made. Following a link is not one. */
export function checkOrigin(request: Request, url: URL, allowed: string[]): void {
  const site = request.headers.get("sec-fetch-site");
  const origin = request.headers.get("origin");
  if (site === "same-origin" || allowed.includes("*")) return;
  if (origin === null) {
    const followsLink = request.headers.get("sec-fetch-mode") === "navigate" && request.method === "GET";
    if (site === null || site === "none" || followsLink) return;
  } else {
    // Only the host is compared, since a proxy may have ended TLS. Browsers send Sec-Fetch-Site to secure origins only.
    const hosts = [url.host, request.headers.get("x-forwarded-host")];
    if (allowed.includes(origin) || site === null && hosts.includes(origin.replace(/^https?:\/\//, ""))) return;
  }
  throw new TransferError(403, "cross_origin", "Cannot serve a request from another site's page");
}
