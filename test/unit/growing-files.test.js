import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { dirname, join } from "node:path";
import { describe, it } from "node:test";
import { archiveSource } from "../../src/sources/archive-source.ts";
import { fileSource } from "../../src/sources/file-source.ts";
import { fromStream } from "../../src/lib/chunks.ts";
import { collect, drain } from "../../src/lib/stages.ts";
import { unpack } from "../support/archive-trees.js";
import { filesIn, noise, scratchFile, sha256 } from "../support/data.js";
import { skip } from "../support/needs.js";
import { MIB } from "../support/sizes.js";

const SIZE = 3 * MIB;
const LOG = noise(SIZE);
const CHANGED = { code: "source_changed" };

const append = (path) => fs.appendFileSync(path, "a line\n");

function flipByte(path, position) {
  const fd = fs.openSync(path, "r+");
  fs.writeSync(fd, Buffer.of(LOG[position] ^ 1), 0, 1, position);
  fs.closeSync(fd);
}

/** The bytes of a source that changes after its first chunk. */
async function readDuring(source, change, range) {
  const chunks = fromStream(await source.stream(range));
  const first = Buffer.from(await chunks.read());
  change();
  return Buffer.concat([first, await collect(chunks)]);
}

const REWRITES = {
  "edited in place": (path) => {
    flipByte(path, SIZE - 10_000);
    // The clock that stamps files may not have moved yet.
    fs.utimesSync(path, new Date(), new Date(Date.now() + 1000));
  },
  "emptied, and grown past its old size by a writer that keeps its position": (path) => {
    fs.truncateSync(path, 0);
    fs.truncateSync(path, SIZE);
    append(path);
  },
  "rewritten longer": (path) => fs.writeFileSync(path, noise(SIZE + 1, 2)),
  "rewritten longer with the same beginning": (path) => {
    fs.writeFileSync(path, Buffer.concat([LOG.subarray(0, 2 * MIB), noise(2 * MIB, 2)]));
  },
  "changed in one byte that has been sent, and appended to": (path) => {
    flipByte(path, 123_456);
    append(path);
  },
};

const SOURCES = {
  "a file": fileSource,
  "a tar": (path) => archiveSource(dirname(path), { format: "tar" }),
  "a zip": (path) => archiveSource(dirname(path), { format: "zip" }),
};

for (const [kind, open] of Object.entries(SOURCES)) {
  describe(kind, () => {
    for (const range of [undefined, { start: 100_000, end: SIZE - 5000 }]) {
      const part = range ? "a range" : "the whole";

      it(`gives ${part} as it was, while lines are appended`, async () => {
        const path = scratchFile("log", LOG);
        const source = await open(path);
        const before = await readDuring(source, () => {}, range);
        assert.equal(sha256(await readDuring(source, () => append(path), range)), sha256(before));
        assert.equal(sha256(await readDuring(source, () => append(path), range)), sha256(before));
        assert.notEqual((await source.refresh()).version, source.version);
      });

      for (const [what, rewrite] of Object.entries(REWRITES)) {
        it(`fails ${part} of a file that is ${what}`, async () => {
          const path = scratchFile("log", LOG);
          await assert.rejects(readDuring(await open(path), () => rewrite(path), range), CHANGED);
        });
      }
    }

    it("allows for an append that shows its time before its size", async () => {
      const path = scratchFile("log", LOG);
      const source = await open(path);
      const before = await readDuring(source, () => {});
      const during = await readDuring(source, () => {
        fs.utimesSync(path, new Date(), new Date(Date.now() + 1000));
        // Timers of one process fire in order, so this comes before the reader's patience ends, however slow both are.
        setTimeout(() => append(path), 50);
      });
      assert.equal(sha256(during), sha256(before));
    });

    it("fails for a file that is rewritten longer before its first byte is read", async () => {
      const path = scratchFile("log", "before");
      const source = await open(path);
      fs.writeFileSync(path, "afterwards");
      await assert.rejects(async () => drain(fromStream(await source.stream())), CHANGED);
    });

    it("allows for the growth of a file that wakes from a long rest, in an archive at the second try", async () => {
      const path = scratchFile("log", LOG);
      fs.utimesSync(path, 9, 9);
      let source = await open(path);
      if (open !== fileSource) {
        await assert.rejects(readDuring(source, () => append(path)), CHANGED);
        source = await source.refresh();
      }
      assert.equal((await readDuring(source, () => append(path))).length, source.size);
    });
  });
}

it("a large file that is seen to grow is checked to its end", async () => {
  const path = scratchFile("log", LOG);
  fs.truncateSync(path, 66 * MIB);
  for (const rewritten of [false, true]) {
    const chunks = fromStream(await (await fileSource(path)).stream());
    await chunks.read();
    append(path);
    if (rewritten) flipByte(path, 5);
    await (rewritten ? assert.rejects(drain(chunks), CHANGED) : drain(chunks));
  }
});

it("an archive holds the content of a folder of /proc, and its version follows that", async (t) => {
  const folder = "/proc/sys/kernel/random";
  if (!fs.existsSync(folder)) return skip(t, "needs /proc");
  for (const format of ["tar", "zip"]) {
    const source = await archiveSource(folder, { format });
    const files = filesIn(unpack(scratchFile(source.name, await collect(fromStream(source.stream())))));
    assert.equal(files["random/boot_id"], fs.readFileSync(join(folder, "boot_id"), "utf8"));
    assert.match(files["random/uuid"], /^[\da-f-]{36}\n$/);
    assert.notEqual((await source.refresh()).version, source.version);
  }
});

it("an archive refuses a large file whose size is made up", async (t) => {
  if (!fs.existsSync("/proc/kallsyms")) return skip(t, "needs /proc");
  await assert.rejects(archiveSource("/proc/kallsyms"), /it has no true size, and is over/);
});
