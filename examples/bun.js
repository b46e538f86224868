// Sends a file once, and exits:  bun examples/bun.js FILE
import { once, send } from "pipedrop";
import { fileSource } from "pipedrop/host";

const gate = once();
const path = `/${crypto.randomUUID()}/`;
const server = Bun.serve({
  hostname: "127.0.0.1",
  port: Number(Bun.env.PORT ?? 8080),
  // By default Bun drops a connection after 10 quiet seconds, such as that of a client waiting for its turn.
  idleTimeout: 0,
  fetch: send(await fileSource(Bun.argv[2]), { gate, path }),
});
console.log(new URL(path, server.url).href);

await gate.done;
await server.stop();
