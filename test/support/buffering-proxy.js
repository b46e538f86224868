import { Buffer } from "node:buffer";
import { once } from "node:events";
import http from "node:http";
import { buffer } from "node:stream/consumers";

/**
 * A loopback proxy that holds whole requests and replies, as `{ method, path, headers, body }` and
 * `{ status, headers, body }`. `answer(request, forward)` gives the reply; with nothing the connection is dropped. A
 * request also has its `step`: that of `get`, or else its method. Gives the link through the proxy.
 */
export async function bufferingProxy(t, link, answer) {
  const { port } = new URL(link);
  const server = http.createServer(async (incoming, response) => {
    const { method, url: path, headers } = incoming;
    const step = method === "POST" ? headers["pipedrop-step"] : method;
    const body = await buffer(incoming).catch(() => undefined);
    const reply = body && await answer({ method, path, headers, body, step }, (request) => forward(port, request));
    if (!reply) return response.destroy();
    const { "transfer-encoding": _, connection: __, ...kept } = reply.headers ?? {};
    const length = method === "HEAD" || reply.status === 204 ? {} : { "content-length": reply.body?.length ?? 0 };
    response.writeHead(reply.status, { ...kept, ...length, ...reply.framing }).end(reply.body);
  });
  t.after(() => server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(new URL(link), { port: server.address().port }).href;
}

/** Gives nothing if the connection fails. */
function forward(port, { method, path, headers, body = Buffer.alloc(0) }) {
  const options = { host: "127.0.0.1", port, method, path, agent: false };
  return new Promise((resolve) => {
    http.request({ ...options, headers: { ...headers, "content-length": body.length } }, (reply) => {
      const { statusCode: status, headers } = reply;
      buffer(reply).then((body) => resolve({ status, headers, body }), () => resolve(undefined));
    }).on("error", () => resolve(undefined)).end(body);
  });
}

/** A request or a reply, less some headers. */
export function without(message, ...names) {
  const headers = Object.entries(message?.headers ?? {}).filter(([name]) => !names.includes(name));
  return message && { ...message, headers: Object.fromEntries(headers) };
}
