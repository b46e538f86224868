// What one careless or greedy address can do to a server on loopback. Each load is bounded, and ends with its test.
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import net from "node:net";
import tls from "node:tls";
import { randomHex } from "../../src/lib/hex.ts";
import { head } from "./clients.js";
import { metadata, TUS_BODY } from "./tus.js";

export const GREEDY = "127.0.0.2";
const AT_ONCE = 50;

/** The most memory that a process has had, in MiB. */
export function peakMemory(pid) {
  return Math.round(readFileSync(`/proc/${pid}/status`, "utf8").match(/VmHWM:\s+(\d+)/)[1] / 1024);
}

/** Connects, and resolves once that has succeeded or failed. `closed` resolves when the server ends the connection. */
export function open(t, url, { from = GREEDY, handshake = true } = {}) {
  const { hostname: host, port, protocol } = new URL(url);
  const isSecure = handshake && protocol === "https:";
  const options = { host, port: Number(port), localAddress: from, rejectUnauthorized: false };
  const socket = (isSecure ? tls : net).connect(options).on("error", () => {});
  t.after(() => socket.destroy());
  const closed = new Promise((resolve) => socket.once("close", resolve));
  const opened = new Promise((resolve) => socket.once(isSecure ? "secureConnect" : "connect", resolve));
  return Promise.race([opened, closed]).then(() => ({ socket, closed }));
}

/** Calls `each` so many times, a few at once, and gives the results. */
export async function times(count, each, atOnce = AT_ONCE) {
  const results = [];
  let next = 0;
  await Promise.all(Array.from({ length: Math.min(atOnce, count) }, async () => {
    while (next < count) results.push(await each(next++));
  }));
  return results;
}

/** Connections that send `text`, and then neither send nor read. */
export function hold(t, url, count, text = "", options = {}) {
  return times(count, async (index) => {
    const connection = await open(t, url, options);
    connection.socket.write(typeof text === "function" ? text(index) : text);
    return connection;
  });
}

/** Connections that each send this many requests at once, and read nothing. */
export function pipeline(t, url, connections, requests) {
  return hold(t, url, connections, Buffer.from(head("GET", url, { accept: "text/html" }).repeat(requests)));
}

/** One request on a connection of its own. Gives the status, or 0 if the connection ends without one. */
export async function ask(t, method, url, headers, body = "", options = {}) {
  const { socket, closed } = await open(t, url, options);
  socket.write(head(method, url, { "content-length": Buffer.byteLength(body), ...headers }));
  socket.write(body);
  const reply = await Promise.race([new Promise((resolve) => socket.once("data", resolve)), closed]);
  socket.destroy();
  return Number(/^HTTP\/1\.1 (\d+)/.exec(reply)?.[1] ?? 0);
}

export const TUS = { "tus-resumable": "1.0.0" };

/** Begins a tus upload with so many bytes, and says that it leaves, so that the next need not wait for its turn. */
export async function abandon(t, link, bytes) {
  const batch = { ...TUS, "upload-metadata": metadata({ filename: "a", batch: randomHex(16), batchCount: 1 }) };
  const creation = { ...batch, ...TUS_BODY, "upload-length": bytes + 1 };
  const status = await ask(t, "POST", `${link}.tus`, creation, Buffer.alloc(bytes));
  await ask(t, "POST", `${link}.tus/leave`, batch);
  return status;
}

/** A manifest of so many files. */
export function manifestOf(count, size = 1) {
  const entries = Array.from({ length: count }, (_, index) => `{"path":"file-${index}","size":${size}}\n`);
  return `${JSON.stringify({ version: 1, count, id: randomHex(16), nonce: randomHex(16) })}\n${entries.join("")}`;
}
