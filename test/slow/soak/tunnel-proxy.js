import { once } from "node:events";
import net from "node:net";

/**
 * A loopback proxy for a command's way to its relay, at `url`. `holdAfter(end, bytes)` lets exactly so many more bytes
 * through to the "relay" or the "command", and gives that tunnel's two sockets, between which nothing passes any more.
 * `passed` counts the bytes that each end has been given.
 */
export async function tunnelProxy(t, port) {
  const sockets = new Set();
  const passed = { relay: 0, command: 0 };
  let hold;

  const server = net.createServer({ noDelay: true }, (command) => {
    const ends = { command, relay: net.connect({ port, host: "127.0.0.1", noDelay: true }) };
    let held = false;
    for (const [end, from] of [["relay", ends.command], ["command", ends.relay]]) {
      const to = ends[end];
      sockets.add(from.on("error", () => held || to.destroy()));
      from.on("close", () => sockets.delete(from) && !held && to.end());
      to.on("drain", () => from.resume());
      from.on("data", (chunk) => {
        if (held) return;
        const part = chunk.subarray(0, hold?.end === end ? hold.at - passed[end] : undefined);
        passed[end] += part.length;
        if (part.length === chunk.length) return to.write(chunk) || from.pause();
        const { resolve } = hold;
        [held, hold] = [true, undefined];
        to.write(part, () => resolve(ends));
      });
    }
  });
  t.after(() => {
    server.close();
    sockets.forEach((socket) => socket.destroy());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${server.address().port}/`,
    passed,
    holdAfter: (end, bytes) => new Promise((resolve) => hold = { end, at: passed[end] + bytes, resolve }),
  };
}
