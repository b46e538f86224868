import { Buffer } from "node:buffer";
import { createCipheriv, createHash } from "node:crypto";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative } from "node:path";
import process from "node:process";
import { setTimeout } from "node:timers/promises";

const folders = new Set();
// Last of all, when no process of a test can still be writing there.
process.on("exit", () => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true, maxRetries: 3 })));

/** A new temporary folder that holds these files, given by relative path. */
export function scratch(files = {}) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "pipedrop-test-")));
  folders.add(folder);
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** The path of a new temporary file. */
export function scratchFile(name, content) {
  return join(scratch({ [name]: content }), name);
}

/** Every file below a folder, hidden ones too, by relative path: as text, or as `read` gives it. */
export function filesIn(folder, read = String) {
  const paths = readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));
  return Object.fromEntries(paths.sort().map((path) => [relative(folder, path), read(readFileSync(path))]));
}

export const sha256 = (data) => createHash("sha256").update(data).digest("hex");

/** Bytes that look random and depend only on the seed. */
export function noise(length, seed = 1) {
  const key = createHash("sha256").update(String(seed)).digest();
  return createCipheriv("aes-256-ctr", key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** A seeded generator: `random(n)` is a whole number below n, and `random.pick(list)` a member. */
export function seeded(seed) {
  let state = seed >>> 0;
  const random = (limit) => {
    state = state + 0x9e3779b9 >>> 0;
    let mixed = Math.imul(state ^ state >>> 16, 0x21f0aaad);
    mixed = Math.imul(mixed ^ mixed >>> 15, 0x735a2d97);
    return Math.floor(((mixed ^ mixed >>> 15) >>> 0) / 2 ** 32 * limit);
  };
  return Object.assign(random, { pick: (list) => list[random(list.length)] });
}

/** What a look at files or processes gives, or nothing if one of them is not there, or goes while it is read. */
export function unlessGone(look) {
  try {
    return look();
  } catch (error) {
    if (error.code !== "ENOENT" && error.code !== "ESRCH") throw error;
  }
}

/**
 * Polls for a state that has no event, such as a file's size, and gives the condition's value. A look at something that
 * is not there counts as "not yet".
 */
export async function eventually(condition, limit = 30_000) {
  for (const deadline = Date.now() + limit; Date.now() < deadline; await setTimeout(10)) {
    const value = await unlessGone(condition);
    if (value) return value;
  }
  throw new Error(`Never came true: ${condition}`);
}
