import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { archiveSource } from "../../../src/sources/archive-source.ts";
import { folderWith, save } from "../../support/archive-files.js";
import { checkedMembers } from "../../support/archive-trees.js";
import { IS_MATRIX } from "../../support/runtimes.js";
import { GIB } from "../../support/sizes.js";

function sparseFolder(t, sizes) {
  const root = folderWith(t, Object.fromEntries(Object.keys(sizes).map((name) => [`d/${name}`, name])));
  for (const [name, size] of Object.entries(sizes)) {
    fs.truncateSync(`${root}/d/${name}`, size);
  }
  return `${root}/d`;
}

const hugeFolders = {
  ...IS_MATRIX && { "three files of 3 GiB": { a: 3 * GIB, b: 3 * GIB, c: 3 * GIB } },
  "a file over 4 GiB": { a: 4 * GIB + 1, b: 1 },
};
for (const [what, sizes] of Object.entries(hugeFolders)) {
  test(`${what} as ZIP64 that unzip and Python accept`, async (t) => {
    const archive = await save(t, await archiveSource(sparseFolder(t, sizes)));
    const members = Object.entries(sizes).map(([name, size]) => [`d/${name}`, size]);
    const [beyond4GiB] = members.at(-1);
    assert.deepEqual(checkedMembers(archive, [beyond4GiB]), [["d/", 0], ...members]);
  });
}

test("a file over 8 GiB as tar", async (t) => {
  const source = await archiveSource(sparseFolder(t, { a: 9 * GIB, b: 1 }), { format: "tar" });
  const archive = await save(t, source, [
    { start: 0, end: 4096 },
    { start: source.size - 4096, end: source.size },
  ]);
  assert.deepEqual(checkedMembers(archive), [
    ["d/", 0],
    ["d/a", 9 * GIB],
    ["d/b", 1],
  ]);
});
