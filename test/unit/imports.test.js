// The source is in layers, and has no import circle. An import of types counts like any other.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { join, posix, sep } from "node:path";
import { it } from "node:test";
import { ROOT } from "../support/paths.js";

/** From the top down. A folder imports from itself and from lower lines, but not from another on its own line. */
const LAYERS = [
  ["cli"],
  ["host"],
  ["cloudflare"],
  ["relay", "client", "s3"],
  ["app"],
  ["tus"],
  ["pages"],
  ["transfer"],
  ["gate", "age", "http"],
  ["lib"],
];
const MAY_USE_NODE = ["cli", "host"];

const IMPORTS = [
  /^(?:import|export)\s[\w\s{},*$]*?\bfrom\s*["']([^"']+)["']/gm,
  /^import\s*["']([^"']+)["']/gm,
  /\b(?:import|require|getBuiltinModule)\(\s*["'`]([^"'`]+)["'`]/g,
];

/** What a module imports, as it is written. An example in a comment is no import. */
function specifiersIn(source) {
  const code = source.replace(/^\s*\/\*[^]*?\*\//gm, "").replace(/^\s*\/\/.*/gm, "");
  return IMPORTS.flatMap((pattern) => [...code.matchAll(pattern)].map(([, specifier]) => specifier));
}

const FILES = readdirSync(join(ROOT, "src"), { recursive: true })
  // The launcher that package managers link to only chooses between the build and the source.
  .filter((name) => /\.[cm]?[jt]s$/.test(name) && !name.endsWith("bin.cjs"))
  .map((name) => posix.join("src", ...name.split(sep)));

/** Every import, with its `target` as a path from the root where it is one of our files. */
const EDGES = FILES.flatMap((file) =>
  specifiersIn(readFileSync(join(ROOT, file), "utf8")).map((specifier) => {
    const target = specifier.startsWith(".") ? posix.join(posix.dirname(file), specifier) : undefined;
    return { file, specifier, target };
  })
);
const OWN_EDGES = EDGES.filter(({ target }) => target);

const folderOf = (path) => path.match(/^src\/([^/]+)\//)?.[1];
const layerOf = (path) => LAYERS.findIndex((folders) => folders.includes(folderOf(path)));
const described = (edges) => edges.map(({ file, specifier }) => `${file} imports ${specifier}`);

/** One circle for each import that leads back to a file on the way to it. */
function circlesIn(edges) {
  const circles = [];
  const visited = new Set();
  function visit(file, trail) {
    if (trail.includes(file)) circles.push([...trail.slice(trail.indexOf(file)), file].join(" → "));
    if (visited.has(file)) return;
    visited.add(file);
    for (const edge of edges) if (edge.file === file) visit(edge.target, [...trail, file]);
  }
  for (const { file } of edges) visit(file, []);
  return circles;
}

it("the check sees every kind of import, and a circle", () => {
  const source = [
    'import type { A } from "a";',
    'import b, {\n  type B,\n  // A comment.\n  c as d,\n} from "b";',
    'export * as c from "c";',
    'import "d";',
    'const e: import("e").E = await import("f");',
    '/**\n * await import("example");\n */',
  ];
  assert.deepEqual(specifiersIn(source.join("\n")), ["a", "b", "c", "d", "e", "f"]);
  const edges = ["ab", "bc", "cb", "ac"].map(([file, target]) => ({ file, target }));
  assert.deepEqual(circlesIn(edges), ["b → c → b"]);
});

it("every file of src/ is in a known layer", () => {
  assert.deepEqual(FILES.filter((file) => layerOf(file) < 0), []);
});

it("a folder imports only from itself and from those below it", () => {
  assert.deepEqual(described(OWN_EDGES.filter(({ target }) => !existsSync(join(ROOT, target)))), []);
  const isAllowed = ({ file, target }) => folderOf(file) === folderOf(target) || layerOf(file) < layerOf(target);
  assert.deepEqual(described(OWN_EDGES.filter((edge) => !isAllowed(edge))), []);
  assert.deepEqual(described(EDGES.filter(({ specifier }) => /^pipedrop(\/|$)/.test(specifier))), []);
});

it("only cli and host use Node's modules", () => {
  const uses = EDGES.filter(({ specifier }) => specifier.startsWith("node:") || isBuiltin(specifier));
  assert.deepEqual(described(uses.filter(({ file }) => !MAY_USE_NODE.includes(folderOf(file)))), []);
});

it("no file is in an import circle", () => {
  assert.deepEqual(circlesIn(OWN_EDGES), []);
});
