import { once } from "node:events";
import net from "node:net";

const SLICE = 32 * 1024;

/**
 * A loopback proxy that carries about `rate` bytes a second on each connection. `cut()` resets the connections that are
 * open, and `silence()` has them carry nothing more, not even their end. New connections work.
 */
export async function faultyNetwork(t, port, { rate = Infinity } = {}) {
  const open = new Set();
  const sockets = new Set();
  const server = net.createServer({ allowHalfOpen: true }, (client) => {
    const upstream = net.connect({ port, host: "127.0.0.1", allowHalfOpen: true });
    const connection = { ends: [client, upstream], isSilent: false };
    open.add(connection);
    client.on("close", () => open.delete(connection));
    for (const [from, to] of [[client, upstream], [upstream, client]]) {
      sockets.add(from.on("close", () => sockets.delete(from)));
      from.on("error", () => connection.isSilent || to.destroy());
      carry(from, to, connection).catch(() => {});
    }
  });

  async function carry(from, to, connection) {
    for await (const chunk of from.iterator({ destroyOnReturn: false })) {
      for (let at = 0; at < chunk.length; at += SLICE) {
        if (connection.isSilent) return;
        const slice = chunk.subarray(at, at + SLICE);
        await new Promise((resolve) => to.write(slice, resolve));
        if (to.destroyed) return from.destroy();
        if (rate < Infinity) await new Promise((resolve) => setTimeout(resolve, slice.length / rate * 1000));
      }
    }
    if (!connection.isSilent) to.end();
  }

  t.after(() => {
    server.close();
    sockets.forEach((socket) => socket.destroy());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    port: server.address().port,
    cut: () => open.forEach(({ ends, isSilent }) => isSilent || ends.forEach((end) => end.destroy())),
    silence: () => open.forEach((connection) => connection.isSilent = true),
  };
}
