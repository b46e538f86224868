import { once } from "node:events";
import net from "node:net";

/**
 * A loopback proxy that lets only so many of a server's bytes through. `faults` has one entry for each connection that
 * asks for content: `{ after, how }`, where `how` is `reset`, `close`, or `hold`, which goes mute until the client leaves.
 * It gives `at(link)`, the link through the proxy; `gets`, the head of each such request; and `bytes`, what each has received.
 * A reply waits for `onReply(bytes)`, where that is set, after each chunk.
 */
export async function replyProxy(t, port, faults = []) {
  const sockets = new Set();
  const proxy = { gets: [], bytes: [] };
  const server = net.createServer((client) => {
    const upstream = net.connect({ port, host: "127.0.0.1", allowHalfOpen: true });
    let index;
    let broken = false;
    for (const socket of [client, upstream]) sockets.add(socket.on("error", () => {}));
    client.on("data", (chunk) => {
      if (asksForContent(String(chunk))) {
        index = proxy.gets.push(String(chunk)) - 1;
        proxy.bytes[index] = 0;
      }
      upstream.write(chunk);
    });
    client.on("close", (hadError) => hadError || broken ? upstream.resetAndDestroy() : upstream.end());
    upstream.on("close", () => broken || client.end()).on("end", () => broken || client.end());
    upstream.on("data", (chunk) => {
      if (broken) return;
      if (index === undefined) return client.write(chunk);
      const { after = Infinity, how = "reset" } = faults[index] ?? {};
      const passed = chunk.subarray(0, after - proxy.bytes[index]);
      proxy.bytes[index] += passed.length;
      broken = proxy.bytes[index] === after;
      upstream.pause();
      client.write(passed, async () => {
        await proxy.onReply?.(proxy.bytes[index]);
        if (!broken) upstream.resume();
        else if (how === "reset") client.resetAndDestroy();
        else if (how === "close") client.end();
      });
    });
  });
  t.after(() => {
    server.close();
    sockets.forEach((socket) => socket.destroy());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const at = (link) => Object.assign(new URL(link), { port: server.address().port }).href;
  return Object.assign(proxy, { at });
}

/** A GET, which for a folder gives its manifest, or a request for a folder's files. */
function asksForContent(head) {
  return head.startsWith("GET ") || /^POST .*^pipedrop-step: files\r$/ms.test(head);
}

/** Where the Range of a request's head starts; nothing if it has none. */
export function rangeStart(head) {
  const start = head.match(/^range: bytes=(\d+)-\r$/im)?.[1];
  return start && Number(start);
}
