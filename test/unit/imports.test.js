// The source is in layers, and has no import circle. An import of types counts like any other.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { join, posix, sep } from "node:path";
import { it } from "node:test";
import { ROOT } from "../support/paths.js";

/**
 * The subfolders of each folder, from the top down. One imports from itself and from lower lines, but not from another
 * on its own line. A folder's own files serve all of its subfolders, and may load them.
 */
const LAYERS = {
  "src": [
    ["cli", "host"],
    ["client"],
    ["sinks", "cloudflare"],
    ["sources", "programs", "relay", "s3"],
    ["app", "server", "objects"],
    ["tus", "system"],
    ["transfer", "pages"],
    ["uploader"],
    ["gate", "age", "http"],
    ["lib"],
  ],
  "src/app": [["encrypted", "middleware"]],
  "src/cli": [["commands", "dialects"], ["output", "s3"]],
  "src/client": [["node"], ["put"]],
  "src/pages": [["browser"], ["encrypted"]],
  "src/pages/browser": [["encrypted"]],
  "src/relay": [["node"]],
  "src/sinks": [["tree", "unpack"]],
  "src/sources": [["listing", "text"], ["archive"]],
  "src/system": [["network"], ["io"], ["runtime"]],
  "src/tus": [["intake"]],
};

/** What must load where there is no Node: the entries for edge runtimes, and every script of a page. */
const PORTABLE = /^(mod\.ts|src\/(app\/encrypted|s3|cloudflare)\/mod\.ts|src\/pages\/browser\/.*)$/;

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
const EDGES = ["mod.ts", ...FILES].flatMap((file) =>
  specifiersIn(readFileSync(join(ROOT, file), "utf8")).map((specifier) => {
    const target = specifier.startsWith(".") ? posix.join(posix.dirname(file), specifier) : undefined;
    return { file, specifier, target };
  })
);
const OWN_EDGES = EDGES.filter(({ target }) => target);

/** A subfolder's line among its siblings, or -1. */
const layerOf = (path) => LAYERS[posix.dirname(path)]?.findIndex((line) => line.includes(posix.basename(path))) ?? -1;

/** Compares the two subfolders at which the paths part. */
function pointsDown({ file, target }) {
  const [from, to] = [file, target].map((path) => posix.dirname(path).split("/"));
  const depth = from.findIndex((name, index) => name !== to[index]);
  if (file === "mod.ts" || depth < 0 || depth === to.length) return true;
  const [above, below] = [from, to].map((names) => layerOf(names.slice(0, depth + 1).join("/")));
  return above < below;
}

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

it("the check sees an import that points up or sideways, at any depth", () => {
  const allowed = (file, target) => pointsDown({ file: `src/${file}`, target: `src/${target}` });
  assert.ok(allowed("client/node/a.ts", "system/io/b.ts") && allowed("system/io/a.ts", "system/runtime/b.ts"));
  assert.ok(!allowed("system/runtime/a.ts", "system/io/b.ts"));
  assert.ok(!allowed("lib/a.ts", "pages/browser/b.ts"));
  assert.ok(!allowed("pages/a.ts", "transfer/b.ts"));
});

it("every folder of src/ is in a known layer", () => {
  const unknown = (folder) => folder !== "src" && (layerOf(folder) < 0 || unknown(posix.dirname(folder)));
  assert.deepEqual(FILES.filter((file) => posix.dirname(file) === "src" || unknown(posix.dirname(file))), []);
});

it("a folder imports only from itself and from those below it", () => {
  assert.deepEqual(described(OWN_EDGES.filter(({ target }) => !existsSync(join(ROOT, target)))), []);
  assert.deepEqual(described(OWN_EDGES.filter((edge) => !pointsDown(edge))), []);
  assert.deepEqual(described(EDGES.filter(({ specifier }) => /^pipedrop(\/|$)/.test(specifier))), []);
});

it("nothing that an edge runtime or a browser loads uses Node's modules", () => {
  const reached = new Set(["mod.ts", ...FILES].filter((file) => PORTABLE.test(file)));
  for (const from of reached) for (const { file, target } of OWN_EDGES) if (file === from) reached.add(target);
  assert.ok(reached.has("src/lib/chunks.ts"));
  const uses = EDGES.filter(({ specifier }) => specifier.startsWith("node:") || isBuiltin(specifier));
  assert.deepEqual(described(uses.filter(({ file }) => reached.has(file))), []);
});

it("no file is in an import circle", () => {
  assert.deepEqual(circlesIn(OWN_EDGES), []);
});

it("no client but the upload engine keeps track of a tus upload", () => {
  const clients = FILES.filter((file) => /^src\/(cli|client|pages|uploader)\//.test(file) && !/generated/.test(file));
  const speakers = clients.filter((file) => /upload-(offset|length)/i.test(readFileSync(join(ROOT, file), "utf8")));
  assert.deepEqual([...new Set(speakers.map(posix.dirname))], ["src/uploader"]);
});
