import type { PageClaim } from "../gate/page-claim.ts";
import { PAGE } from "../http/page-query.ts";
import type { Exchange } from "./exchange.ts";

/** The claim of a request that a page has made. A strict link has no second attempt. */
export function claimOf({ url, request, gate, client }: Exchange): PageClaim | undefined {
  const [, page, label] = url.search && url.searchParams.get(PAGE)?.match(/^([\da-f]{32})(\..{0,64}|$)/) || [];
  if (!page || gate.strict) return undefined;
  const from = (request.headers.get("range") ?? "bytes=0-").match(/^bytes=(\d{1,15})-$/)?.[1];
  return { page, label, address: client.address, from: from === undefined ? undefined : Number(from) };
}
