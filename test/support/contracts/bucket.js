// What a bucket's sink knows of its names. A subject is `make({ ifExists })`, which gives `sink` and `stored()`.
import { sinkCapabilities } from "../../../dist/src/transfer/sink.js";
import { MIB } from "../sizes.js";
import { pattern, refused, request, same, sameBytes, writeAll } from "./checks.js";

async function bucketOf(make, ifExists) {
  const { sink, stored } = await make({ ifExists });
  async function save(name, bytes = pattern(9), more) {
    const { writable, result } = await sink({ name, type: "text/plain", request: request(), ...more });
    const writer = writable.getWriter();
    await writeAll(writer, bytes);
    await writer.close();
    return (await result).name;
  }
  return { ...sinkCapabilities.of(sink), save, stored };
}

export const bucketContract = [
  {
    title: "a folder is numbered if a key is below its name or has it, and no name is given out twice",
    async run(make) {
      const { nameFolder, save } = await bucketOf(make);
      for (const name of ["a &é+/deep/x", "a &é+ (1)", "bb/x", "b.txt"]) await save(name);
      same([await nameFolder("a &é+"), await nameFolder("b")], ["a &é+ (2)", "b"]);
      const names = await Promise.all(Array.from({ length: 20 }, () => nameFolder("c")));
      same([new Set(names).size, names.includes("c")], [20, true]);
    },
  },
  {
    title: "a folder whose name is taken is refused under fail, and merged under overwrite and update",
    async run(make) {
      const { nameFolder, save } = await bucketOf(make, "fail");
      await save("a/x");
      same(await nameFolder("b"), "b");
      for (const name of ["a", "b"]) await refused(() => nameFolder(name), 409, "exists");
      for (const ifExists of ["overwrite", "update"]) {
        const { nameFolder, save } = await bucketOf(make, ifExists);
        same([await save("a/x"), await nameFolder("a"), await nameFolder("a"), await save("a/x")], [
          "a/x",
          "a",
          "a",
          "a/x",
        ]);
      }
    },
  },
  {
    title: "only under update is a file unchanged, and only with the size and the time that its client gave",
    async run(make) {
      const file = { name: "a/x", size: 9, modified: new Date(1e12 + 1) };
      for (const ifExists of ["rename", "overwrite", "fail", "update"]) {
        const { isUnchanged, save } = await bucketOf(make, ifExists);
        await save(file.name, pattern(9), file);
        await save("timeless");
        same(await isUnchanged(file), ifExists === "update");
        const changes = [{ size: 8 }, { size: undefined }, { modified: new Date(1e12) }, { modified: undefined }];
        for (const change of [...changes, ...["a", "timeless", "long/".repeat(250)].map((name) => ({ name }))]) {
          same(await isUnchanged({ ...file, ...change }), false);
        }
      }
    },
  },
  {
    title: "a transfer replaces its own earlier copy, whatever the rule and the preconditions",
    async run(make) {
      const conditions = { "if-none-match": "*" };
      for (const [ifExists, bytes] of [["rename", pattern(5 * MIB + 1)], ["fail", pattern(3)]]) {
        const { check, save, stored } = await bucketOf(make, ifExists);
        await save("a", pattern(9), { conditions });
        await refused(() => check({ name: "a", conditions }), 412, "exists");
        same(await save("a", bytes, { conditions, replaces: true }), "a");
        const files = await stored();
        same(Object.keys(files), ["a"]);
        sameBytes(files.a, bytes);
      }
    },
  },
];
