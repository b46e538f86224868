import { NODE } from "../../support/runtimes.js";

const { once, send } = await import(NODE.module("mod.ts"));
const { serve } = await import(NODE.module("src/host/mod.ts"));
const { encryption } = await import(NODE.module("src/app/encrypted/mod.ts"));

/**
 * Serves a source or a File at an encrypted link on loopback, from this process, for one download. Gives its `url`
 * with the key, its `port`, its `identity`, the `requests` and `events` so far, and `stop`. The options are those of
 * `send`, `port` and `identity`.
 */
export async function encryptedLink(t, content, { strict, port: wanted = 0, identity, ...options } = {}) {
  const encrypt = await encryption(identity);
  const events = [];
  const onEvent = (event) => event.event === "progress" || events.push(event);
  const handler = send(content, { encrypt, path: "/link/", gate: once({ strict }), onEvent, ...options });
  const requests = [];
  const server = await serve((request, ...rest) => {
    requests.push({ method: request.method, url: request.url, headers: new Headers(request.headers) });
    return handler(request, ...rest);
  }, { host: "127.0.0.1", port: wanted });
  const stop = () => server.close({ force: true });
  t.after(stop);
  const { port } = server;
  const url = `http://127.0.0.1:${port}/link/${encrypt.downloadFragment(content.name)}`;
  return { url, port, identity: encrypt.identity, requests, events, stop };
}

/** The requests for the age file among them. */
export const fetchesIn = (requests) => requests.filter(({ url }) => url.includes("pipedrop-proceed"));
