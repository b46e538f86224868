import assert from "node:assert/strict";
import { it } from "node:test";
import { nameRoots } from "../../src/sources/archive/roots.ts";

it("paths with one base name are numbered without trying the earlier numbers again", (t) => {
  const paths = [...Array.from({ length: 200 }, (_, index) => `${index}/a.txt`), "a (2).txt"];
  const lookUps = t.mock.method(Set.prototype, "has").mock;
  const names = nameRoots(paths, false).map(({ name }) => name);
  lookUps.restore();
  assert.ok(lookUps.callCount() <= 5 * paths.length, `${lookUps.callCount()} look-ups`);
  assert.deepEqual(names.slice(0, 3), ["a.txt", "a (1).txt", "a (3).txt"]);
  assert.deepEqual(names.slice(-2), ["a (200).txt", "a (2).txt"]);
});
