import assert from "node:assert/strict";
import { it } from "node:test";
import { nameRoots } from "../../src/sources/archive/roots.ts";

it("paths with one base name are numbered, around a name that is taken", () => {
  const paths = [...Array.from({ length: 200 }, (_, index) => `${index}/a.txt`), "a (2).txt"];
  const names = nameRoots(paths, false).map(({ name }) => name);
  assert.equal(new Set(names).size, paths.length);
  assert.deepEqual(names.slice(0, 3), ["a.txt", "a (1).txt", "a (3).txt"]);
  assert.deepEqual(names.slice(-2), ["a (200).txt", "a (2).txt"]);
});
