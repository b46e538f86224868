import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { scratch, sha256 } from "./data.js";
import { run } from "./processes.js";

/** The command lines with which real programs save a link as `out`. */
export const DOWNLOAD_TOOLS = {
  wget: (link) => ["wget", "--no-config", "--no-hsts", "-q", "-O", "out", link],
  wget2: (link) => ["wget2", "--no-hsts", "--no-hpkp", "--no-ocsp", "-q", "-O", "out", link],
  aria2c: (link) => ["aria2c", "--no-conf", "-q", "-x8", "-s8", "-k1M", "-o", "out", link],
  axel: (link) => ["axel", "-q", "-N", "-n", "8", "-o", "out", link],
};

class Crash extends Error {}

/** Runs a client in a new folder that is its home too, and gives the folder. */
export async function runClient(argv) {
  const cwd = scratch();
  const { status, stderr } = await run(argv, { cwd, env: { HOME: cwd, no_proxy: "127.0.0.1" } });
  if (["SIGSEGV", "SIGABRT", "SIGBUS"].includes(status)) throw new Crash(`${argv[0]} died of ${status}: ${stderr}`);
  assert.equal(status, 0, `${argv[0]}: ${stderr}`);
  return cwd;
}

/** Has a client fetch a one-time link. It must save the right bytes, and thereby spend the link. */
export async function assertFetches(argv, server, content) {
  assert.equal(sha256(readFileSync(join(await runClient(argv), "out"))), sha256(content));
  assert.deepEqual([await server.exited, server.events("done").length], [0, 1]);
}

/** The same for one of the tools, and a link from `serve()`. axel crashes now and then, and then gets a new link. */
export async function assertToolFetches(name, serve, content, attempts = 3) {
  const server = await serve();
  try {
    await assertFetches(DOWNLOAD_TOOLS[name](server.url), server, content);
  } catch (error) {
    if (!(error instanceof Crash) || attempts === 1) throw error;
    await assertToolFetches(name, serve, content, attempts - 1);
  }
}
