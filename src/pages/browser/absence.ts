/** Tells the link's own answers from those of whatever stands in front of it while it is away. */
import { RELAY_HEADER } from "../../http/relay.ts";

/** The relay's word for a link that will not come back. */
export const SPENT = "spent";

/** The status of a request that got no answer. */
const NO_ANSWER = 0;
const PASSING_STATUSES = [NO_ANSWER, 408, 423, 429, 502, 503, 504];

/** Whether a request is worth repeating. A relay that has just restarted answers 404 for a link that is alive. */
export function mayPass(status: number, relayWord: string | null): boolean {
  if (relayWord) return relayWord !== SPENT;
  const isCloudflareError = status >= 520 && status < 530;
  return isCloudflareError || PASSING_STATUSES.includes(status);
}

/** The same for a request that has ended. */
export function isAway(xhr: XMLHttpRequest): boolean {
  return mayPass(xhr.status, xhr.getResponseHeader(RELAY_HEADER));
}
