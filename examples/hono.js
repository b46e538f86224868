// Two handlers among an app's own routes:  node examples/hono.js
import process from "node:process";
import { Hono } from "hono";
import { once, receive, send } from "pipedrop";
import { directorySink, serve } from "pipedrop/host";

const app = new Hono();
app.get("/", (c) => c.text("Upload at /inbox/. The first to ask gets /voucher/.\n"));
app.mount("/inbox", receive(directorySink("inbox"), { maxSize: 1_000_000 }));
app.mount("/voucher", send(new File(["One free coffee\n"], "voucher.txt"), { gate: once() }));

const server = await serve(app.fetch, { host: "127.0.0.1", port: Number(process.env.PORT ?? 8080) });
console.log(`http://127.0.0.1:${server.port}/`);
