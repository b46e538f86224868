// Two handlers among an Express app's own routes:  npm install --no-save express && node examples/express.js
import process from "node:process";
import { getRequestListener } from "@hono/node-server";
import express from "express";
import { once, receive, send } from "pipedrop";
import { directorySink, directoryStore } from "pipedrop/host";

const inbox = receive(directorySink("inbox"), { path: "/inbox/", resumable: directoryStore("inbox") });
const voucher = send(new File(["One free coffee\n"], "voucher.txt"), { path: "/voucher/", gate: once() });
const toExpress = (handler) => getRequestListener(handler, { overrideGlobalObjects: false });

// The handlers stream their bodies, so no body parser may come before them.
const app = express();
app.get("/", (_request, response) => response.type("text").send("Upload at /inbox/. The first gets /voucher/.\n"));
app.all("/inbox{/*rest}", toExpress(inbox));
app.all("/voucher{/*rest}", toExpress(voucher));

const server = app.listen(Number(process.env.PORT ?? 8080), "127.0.0.1", () => {
  console.log(`http://127.0.0.1:${server.address().port}/`);
});
// By default Node ends any request after five minutes, and a large upload with it.
server.requestTimeout = 0;
