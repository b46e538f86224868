import { once } from "node:events";
import net from "node:net";

/**
 * A loopback proxy on which one connection goes silent, and stays open: the one that carries the byte number `after`
 * that goes `up` to the server, or else down. With `swallows` it reads on, as a buffer would. `muted` resolves then.
 */
export async function mutingProxy(t, port, { after, up = false, swallows = false }) {
  const sockets = new Set();
  const { promise: muted, resolve } = Promise.withResolvers();
  let left = after;
  const server = net.createServer({ allowHalfOpen: true }, (client) => {
    const upstream = net.connect({ port, host: "127.0.0.1", allowHalfOpen: true });
    let isMute = false;
    for (const [from, to] of [[client, upstream], [upstream, client]]) {
      sockets.add(from);
      from.on("error", () => isMute || to.destroy()).on("end", () => isMute || to.end());
      to.on("drain", () => isMute || from.resume());
      from.on("data", (chunk) => {
        if (isMute) return swallows || from.pause();
        const isCounted = up === (from === client) && left > 0;
        const passed = isCounted ? chunk.subarray(0, left) : chunk;
        if (isCounted) left -= passed.length;
        isMute = isCounted && left === 0;
        if (isMute) resolve();
        if (!to.write(passed) && !isMute) from.pause();
      });
    }
  });
  t.after(() => {
    server.close();
    sockets.forEach((socket) => socket.destroy());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { port: server.address().port, muted };
}
