/** The pages' transport for replies that are read as they come. */
import { type HttpClient, TransientError } from "../../http/client.ts";
import { WatchedClient } from "../../http/watched-client.ts";

/** Milliseconds of silence for a request that may be waiting in a queue, where the server does not say that it is. */
export const LONGEST_SILENCE = 90_000;

export const FETCH: HttpClient<unknown> = {
  async request({ url, method, headers, keepalive, signal, monitor }) {
    const request = new AbortController();
    let reason: unknown;
    function cancel(why: unknown): void {
      reason ??= why;
      request.abort();
    }
    const explain = () => Promise.reject(reason ?? new TransientError("Connection lost"));
    if (signal?.aborted) throw signal.reason;
    signal?.addEventListener("abort", () => cancel(signal.reason), { signal: request.signal });
    monitor?.begin(url, cancel);
    const init = { method, headers, keepalive, cache: "no-store", signal: request.signal } as const;
    const response = await fetch(url.href, init).catch(explain);
    const reader = response.body?.getReader();
    const body = { read: async () => (await reader?.read().catch(explain))?.value, cancel };
    const last = response.redirected ? new URL(response.url) : url;
    return { url: last, status: response.status, headers: response.headers, body, accept: () => Promise.resolve() };
  },
};

export const watchedFetch: HttpClient<unknown> = new WatchedClient(FETCH, LONGEST_SILENCE);
