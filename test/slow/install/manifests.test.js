import assert from "node:assert/strict";
import { join } from "node:path";
import { it } from "node:test";
import { filesIn } from "../../support/data.js";
import { ROOT } from "../../support/paths.js";
import { manifest } from "./support/shell.js";

const npm = manifest("package.json");
const deno = manifest("deno.json");

it("Deno has the same exports and version as npm", () => {
  const built = (path) => ({
    types: path.replace(/\.(.*)\.ts/, "./dist$1.d.ts"),
    default: `./dist${path.slice(1, -2)}js`,
  });
  const exports = Object.entries(deno.exports).map(([key, path]) => [key, built(path)]);
  assert.deepEqual(npm.exports, Object.fromEntries(exports));
  assert.equal(npm.version, deno.version);
});

// Given as --import-map, deno.json is a plain import map, in which a package's name does not cover the paths below it.
it("Deno's import map has each dependency at npm's version, the paths below it, and each export", () => {
  const expected = {};
  for (const [name, range] of Object.entries(npm.dependencies)) {
    expected[name] = `npm:${name}@${range}`;
    if (`${name}/` in deno.imports) expected[`${name}/`] = `npm:/${name}@${range}/`;
  }
  for (const [key, path] of Object.entries(deno.exports)) {
    expected[key.replace(".", npm.name)] = path;
  }
  assert.deepEqual(deno.imports, expected);
});

it("Deno's import map covers every package that the source imports", () => {
  const source = Object.values(filesIn(join(ROOT, "src"))).join("\n");
  const specifiers = [...source.matchAll(/(?:^(?:import|export|\}).* from |\bimport\()"([@\w][\w@./-]*)"/gm)];
  const folders = Object.keys(deno.imports).filter((key) => key.endsWith("/"));
  const isMapped = (name) => name in deno.imports || folders.some((folder) => name.startsWith(folder));
  assert.ok(specifiers.length > 0);
  assert.deepEqual(specifiers.map(([, name]) => name).filter((name) => !isMapped(name)), []);
});
