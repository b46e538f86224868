// Saves uploads in ./inbox until it is stopped:  deno run -A examples/deno.js
import { receive } from "pipedrop";
import { directorySink, directoryStore } from "pipedrop/host";

const handler = receive(directorySink("inbox"), { resumable: directoryStore("inbox") });

Deno.serve({
  hostname: "127.0.0.1",
  port: Number(Deno.env.get("PORT") ?? 8080),
  onListen: ({ port }) => console.log(`http://127.0.0.1:${port}/`),
}, handler);
