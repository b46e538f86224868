import assert from "node:assert/strict";
import { mkdirSync, readdirSync, readFileSync, readlinkSync, realpathSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { makeLinks } from "../../src/sinks/links.ts";
import { scratch, seeded } from "../support/data.js";

const newRoot = () => scratch({ "top/file": "1", "top/d/e/file": "2", "other/file": "3" });

/** Makes links, given as targets by path below the top folder, and lists those that were made. */
async function make(root, targets, merges = false) {
  const links = Object.entries(targets).map(([path, target]) => ({ segments: ["top", ...path.split("/")], target }));
  const problems = await makeLinks(root, links, merges);
  return Object.keys(targets).filter((_, index) => problems[index] === undefined);
}

it("a link is made if it ends inside its top folder, also by a chain in any order or at nothing", async () => {
  const root = newRoot();
  const links = { a: "b", b: "d/up/c", c: "./d//e/file", "d/up": "..", dangling: "d/none", self: "." };
  assert.deepEqual(await make(root, links), Object.keys(links));
  assert.deepEqual([readFileSync(join(root, "top/a"), "utf8"), readlinkSync(join(root, "top/c"))], ["2", links.c]);
});

it("a link that leaves its folder is left out, and so is each that leads to it", async () => {
  const root = newRoot();
  const targets = ["..", "../other", "../top/file", "d/../..", join(root, "top/file"), "", "a\0", "none/..", "file/.."];
  targets.push("a/".repeat(30_000), "./".repeat(300));
  for (const target of targets) assert.deepEqual(await make(root, { a: target, b: "a", c: "b/x" }), [], target);
  assert.deepEqual(await make(root, { a: "b", b: "a", c: "c/x" }), []);
  assert.notEqual((await makeLinks(root, [{ segments: ["alone"], target: "top" }], false))[0], undefined);
  assert.deepEqual([readdirSync(root), readdirSync(join(root, "top"))], [["other", "top"], ["d", "file"]]);
});

it("a .. after a link steps out of where that leads, and no later transfer can change where", async () => {
  const links = { deep: "d/e", inside: "deep/../../file", "d/up": "..", outside: "d/up/.." };
  const root = newRoot();
  assert.deepEqual(await make(root, links), ["deep", "inside", "d/up"]);
  assert.deepEqual(await make(root, { deep: "." }, true), ["deep"]);
  assert.equal(readFileSync(join(root, "top/inside"), "utf8"), "1");
});

it("only where transfers merge does a link replace a file or a link, and never a folder", async () => {
  const root = newRoot();
  await make(root, { a: "file" });
  const links = { a: "d", file: "d/e/file" };
  assert.deepEqual(await make(root, links), []);
  assert.deepEqual(await make(root, { d: "." }, true), []);
  assert.deepEqual(await make(root, links, true), ["a", "file"]);
  assert.deepEqual(readdirSync(join(root, "top")), ["a", "d", "file"]);
  assert.equal(readFileSync(join(root, "top/file"), "utf8"), "2");
});

it("a link that counted on one which could not be made is taken back", async () => {
  const root = newRoot();
  symlinkSync("../../other", join(root, "top/d/out"));
  mkdirSync(join(root, "top/x/y"), { recursive: true });
  assert.deepEqual(await make(root, { d: "x/y", through: "d/out" }), []);
  assert.deepEqual(await make(root, { d: "x/y", through: "d/out" }, true), []);
  assert.deepEqual(readdirSync(join(root, "top")), ["d", "file", "x"]);
});

it("no link of 300 random trees resolves outside its top folder, also after more transfers have merged", async () => {
  const random = seeded(24);
  const names = ["a", "b", "c", "d", "e", "file"];
  const steps = [...names, "d", "d/e", "..", "..", "..", ".", ".", "top", "other", "out"];
  let resolved = 0;
  for (let round = 0; round < 300; round++) {
    const root = newRoot();
    const top = join(root, "top");
    const merges = random(2) === 0;
    const isFollowedUp = random(2) === 0;
    // The user's own, which no link that arrives may lead through. A later transfer could turn a dangling one to it.
    if (!isFollowedUp) symlinkSync("../../other", join(top, "d/out"));
    const made = new Set();
    for (let transfers = isFollowedUp ? 3 : 1; transfers > 0; transfers--) {
      const links = Array.from({ length: 12 }, () => [
        random.pick(["", "d/", "d/e/"]) + random.pick(names),
        Array.from({ length: 1 + random(3) }, () => random.pick(steps)).join("/"),
      ]);
      for (const path of await make(root, Object.fromEntries(links), merges || made.size > 0)) made.add(path);
      for (const path of made) {
        let real;
        try {
          // Only the native one follows a link before the .. after it.
          real = realpathSync.native(join(top, path));
        } catch {
          continue;
        }
        resolved++;
        assert.ok(`${real}/`.startsWith(`${top}/`), `round ${round}: ${path} is ${real}`);
      }
    }
  }
  assert.ok(resolved > 300, String(resolved));
});
