/** The request of a page that reads the link's content itself. */
import type { HttpReply } from "../../http/client.ts";
import { collect } from "../../lib/stages.ts";
import { watchedFetch } from "./fetch-client.ts";
import { checkReached, linkWith } from "./turn.ts";

const MAX_REFUSAL = 4096;

/** Waits for a turn. Rejects if nothing answers, or only a relay or proxy does. */
export async function requestContent(
  query: string,
  headers?: Record<string, string>,
  signal?: AbortSignal,
): Promise<HttpReply> {
  return checkReached(await watchedFetch.request({ url: linkWith(query), headers, signal, mayQueue: true }));
}

export async function refusalText({ status, headers, body }: HttpReply): Promise<string> {
  const isOurs = headers.get("content-type")?.startsWith("text/plain");
  if (!isOurs) return `The server answered with status ${status}`;
  return new TextDecoder().decode(await collect(body, MAX_REFUSAL)).trim();
}
