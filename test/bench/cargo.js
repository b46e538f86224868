import assert from "node:assert/strict";
import { mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { hashOf, writeBlocks } from "./measure.js";

export const WAYS = ["download", "upload"];

/** Makes a file, and the arguments that move it each way. `check` looks at the `copy` that arrives, and removes it. */
export function cargo({ dir }, size) {
  const [file, inbox] = [join(dir, "data"), join(dir, "inbox")];
  const copy = join(inbox, "data");
  const hash = writeBlocks(file, size);
  mkdirSync(inbox);
  async function check() {
    assert.equal(await hashOf(copy), hash);
    rmSync(copy);
  }
  const commands = { download: ["send", file, "--keep"], upload: ["receive", inbox, "--keep"] };
  const curlArgs = (way, url) => way === "upload" ? ["-T", file, url] : [url];
  return { file, hash, copy, check, commands, curlArgs };
}
