import type { IncomingMessage } from "node:http";
import { isIP } from "node:net";
import { isLoopback } from "../../system/network/addresses.ts";

const FORWARDING_HEADERS = ["x-forwarded-for", "x-real-ip", "forwarded", "via"];

/** Who is behind a request to the relay. */
export interface Visitor {
  address: string;
  /** Whether the socket is the visitor's own, so that it shows what the visitor has read. */
  direct: boolean;
}

/**
 * Anyone can send X-Forwarded-For. It counts only where the operator has said that there is a proxy, and only from this
 * machine. A header that does not count still shows that the socket may be a proxy's.
 */
export function visitorOf({ headers }: IncomingMessage, peer: string | undefined, behindProxy: boolean): Visitor {
  const direct = !behindProxy && !FORWARDING_HEADERS.some((name) => name in headers);
  const trusted = behindProxy && (peer === undefined || isLoopback(peer));
  const named = String(headers["x-forwarded-for"]).split(",").at(-1)!.trim();
  return { address: trusted && isIP(named) ? named : peer ?? "", direct };
}
