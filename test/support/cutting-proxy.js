import { once } from "node:events";
import net from "node:net";

/**
 * A loopback proxy that cuts the connection each time the bytes sent through it reach one of `cuts`. `how(index)` is
 * `close`, `reset`, or `silence`, which drops the client and leaves the server's side open and mute.
 */
export async function cuttingProxy(t, port, cuts, how = () => "reset") {
  const sockets = new Set();
  const proxy = { cuts: 0, bytes: 0 };
  const server = net.createServer((client) => {
    const upstream = net.connect({ port, host: "127.0.0.1", allowHalfOpen: true });
    let silent = false;
    for (const socket of [client, upstream]) {
      sockets.add(socket.on("close", () => sockets.delete(socket)));
    }
    client.on("error", () => {}).on("close", () => silent || upstream.end());
    upstream
      .on("error", () => client.destroy())
      .on("drain", () => client.resume())
      .pipe(client);
    client.on("data", (chunk) => {
      const room = Math.max(0, (cuts[proxy.cuts] ?? Infinity) - proxy.bytes);
      proxy.bytes += Math.min(room, chunk.length);
      if (chunk.length <= room) return upstream.write(chunk) || client.pause();
      const kind = how(proxy.cuts++);
      silent = true;
      client.destroy();
      upstream.write(chunk.subarray(0, room), () => {
        if (kind === "reset") upstream.resetAndDestroy();
        if (kind === "close") upstream.end();
      });
    });
  });
  t.after(() => {
    server.close();
    sockets.forEach((socket) => socket.destroy());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(proxy, { port: server.address().port });
}
