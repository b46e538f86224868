import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { it } from "node:test";
import { openManifest, writeManifest } from "../../src/http/manifest.ts";
import { collect } from "../../src/lib/stages.ts";

const MAX_FILES = 100;
const BAD = { status: 400, code: "bad_manifest" };
const LARGE = { status: 413, code: "too_many_files" };

const line = (value) => `${JSON.stringify(value)}\n`;
const headOf = (count) => line({ version: 1, count });
const textOf = (...entries) => headOf(entries.length) + entries.map(line).join("");

function inChunks(text, size = Infinity) {
  let rest = Buffer.from(text);
  return {
    read() {
      const chunk = rest.subarray(0, size);
      rest = rest.subarray(chunk.length);
      return Promise.resolve(chunk.length > 0 ? chunk : undefined);
    },
  };
}

const parse = async (chunks) => await (await openManifest(chunks, MAX_FILES)).entries();
/** Without the fields that are undefined. */
const plain = (value) => JSON.parse(JSON.stringify(value));

it("what is written is read back, however it is split", async () => {
  const entries = [
    { path: "a", kind: "folder", size: 0, mode: 0o750 },
    { path: 'a/é 🦔\n"\\', kind: "file", size: 5, modified: 1e12, type: "x/y", stamp: "s" },
    { path: "a/l", kind: "link", size: 0, target: "../b" },
    { path: "a/l.x/...", kind: "file" },
    { path: "", kind: "file", size: 1 },
  ];
  const bytes = await collect(writeManifest({ id: "x" }, entries.length, entries));
  for (let size = 1; size <= bytes.length; size++) {
    const manifest = await openManifest(inChunks(bytes, size), MAX_FILES);
    assert.deepEqual([manifest.head.id, plain(await manifest.entries())], ["x", entries]);
  }
});

it("set-ID bits, times that no system sets and unknown fields are dropped", async () => {
  const text = textOf({ path: "a", mode: 0o106755, modified: -1, target: "b", later: 1 }, {
    path: "b",
    modified: 1e15,
  });
  assert.deepEqual(plain(await parse(inChunks(text))), [
    { path: "a", kind: "file", mode: 0o755 },
    { path: "b", kind: "file" },
  ]);
});

it("a malformed manifest is refused with its reason, whole or byte by byte", async () => {
  const fields = [{ kind: "fifo" }, { kind: "link" }, { size: -1 }, { size: 0.5 }, { mode: "7" }, { modified: "x" }];
  const outside = ["/a", "..", "../a", "a/../b", "a/..", ".", "a/./b", "a//b", "a/", "a\0b"];
  const link = { path: "a", kind: "link", target: "b" };
  const cases = [
    ["", /version/],
    [line({ version: 2, count: 0 }), /version/],
    [line({ version: 1 }), /no count/],
    ...["[]", "null", "{", ""].map((text) => [`${headOf(1)}${text}\n`, /not a JSON object/]),
    [textOf({ path: "a" }).trimEnd(), /cut off/],
    [headOf(1), /count is wrong/],
    [headOf(0) + line({ path: "a" }), /count is wrong/],
    [textOf({ size: 1 }), /no path/],
    ...fields.map((field) => [textOf({ path: "a", ...field }), /wrong kind/]),
    ...outside.map((path) => [textOf({ path }), /not a path inside/]),
    [textOf({ path: "", kind: "folder" }), /not a path inside/],
    [textOf({ path: "a" }, { path: "b" }, { path: "a", kind: "folder" }), /"a" is in it twice/],
    // In the usual order, "a.b" comes between the two.
    [textOf({ path: "a/x/y" }, { path: "a.b" }, link), /"a\/x\/y" is below a link/],
    [textOf({ path: "a" }, { path: "a b" }, { path: "a/x" }), /below a file/],
    [textOf({ path: "\x1b[2J/" }), /: "\[2J\/" is not/],
    // The first fault is the one that is named.
    [`${headOf(2)}[]\n${"x".repeat(70_000)}`, /not a JSON object/],
  ];
  for (const [text, message] of cases) {
    for (const size of [1, Infinity]) await assert.rejects(parse(inChunks(text, size)), { ...BAD, message }, text);
  }
});

it("a manifest without an end is refused after a bounded number of bytes", async () => {
  const cases = [
    [headOf(1e9), "", LARGE, 0],
    [headOf(2), line({ path: "a" }), { ...BAD, message: /count is wrong/ }, 100],
    [headOf(9), line({ path: ".." }), BAD, 100],
    ["", "x", { ...BAD, message: /too long/ }, 70_000],
    [headOf(10_000), line({ path: "a", padding: "x".repeat(60_000) }), LARGE, 3_000_000],
  ];
  for (const [head, repeated, refusal, most] of cases) {
    const [first, chunk] = [inChunks(head), Buffer.from(repeated)];
    let given = 0;
    const read = async () => {
      const start = await first.read();
      if (!start) assert.ok((given += chunk.length) <= most && most > 0, `read on after ${head}`);
      return start ?? chunk;
    };
    await assert.rejects(parse({ read }), refusal);
  }
});
