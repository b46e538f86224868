// Makes the two bundles from what tsc has put in dist/:
//   dist/pipedrop.cjs   the installed command, which finds most of its dependencies in node_modules
//   dist/pipedrop.mjs   the same command in one file that needs nothing beside it
// Both are laid out as CommonJS. There a module and the `node:` modules that it imports are loaded when it is first
// used, whereas an ES module would load every `node:` module at the start.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const ENTRY = "./dist/src/cli/bundle.js";
const RESPONDER = "./dist/src/system/network/mdns-responder.js";

/** Every run needs these before it shows the link, and Node reads them much sooner here than from their own files. */
const NEEDED_AT_START = ["citty", "hono"];

/** Stands in for `require`, so that the code runs as either kind of module, and from any kind of URL. */
const REQUIRE_BUILTINS = '"use strict"; var require = (name) => process.getBuiltinModule(name);';

/** Gives a bundle's code, with the licence of each package in it. */
async function bundle(options) {
  const { outputFiles, metafile, warnings } = await build({
    absWorkingDir: ROOT,
    bundle: true,
    platform: "node",
    format: "cjs",
    legalComments: "none",
    metafile: true,
    write: false,
    ...options,
  });
  // What esbuild warns of, such as `import.meta` in CommonJS, would otherwise fail only when that line is run.
  if (warnings.length > 0) throw new Error("Cannot bundle: see the warnings above");
  return outputFiles[0].text + licences(Object.keys(metafile.inputs));
}

function licences(paths) {
  const folders = new Set(paths.flatMap((path) => path.match(/.*node_modules\/(?:@[^/]+\/)?[^/]+/) ?? []));
  const notices = [...folders].sort().map((folder) => {
    const read = (name) => readFileSync(join(ROOT, folder, name), "utf8");
    const { name, version, license } = JSON.parse(read("package.json"));
    const files = readdirSync(join(ROOT, folder)).filter((file) => /^licen[cs]e/i.test(file));
    const text = [`${name} ${version} (${license})`, ...files.map(read)].join("\n\n");
    return `\n/*! ${text.replaceAll("*/", "* /")}*/\n`;
  });
  return notices.join("");
}

async function installedCommand() {
  const { dependencies } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  const packages = Object.keys(dependencies).filter((name) => !NEEDED_AT_START.includes(name));
  // The responder stays a file of its own, which its thread loads by URL.
  return await bundle({ entryPoints: [ENTRY], outdir: "dist", external: [...packages, RESPONDER] });
}

function selfContained(options) {
  return bundle({
    banner: { js: REQUIRE_BUILTINS },
    // esbuild can leave out the unused parts of a package only if it takes the ES modules.
    mainFields: ["module", "main"],
    ...options,
    // `ws` tries to require a native addon, and our `require` would give it nothing in place of throwing.
    define: { "process.env.WS_NO_BUFFER_UTIL": "true", ...options.define },
  });
}

/** One file has no other for a thread to load, so it carries the responder's code as a string. */
async function singleFile() {
  const contents = `import { respond } from "${RESPONDER}"; respond();`;
  const script = await selfContained({
    stdin: { contents, resolveDir: ROOT },
    format: "iife",
    // Only RESPONDER_SCRIPT reads it, which the thread itself has no use for.
    define: { "import.meta.url": '"file:///"' },
  });
  const embedResponder = {
    name: "embed-responder",
    setup({ onLoad }) {
      onLoad({ filter: /[\\/]mdns-responder\.js$/ }, () => ({
        contents: `export const RESPONDER_SCRIPT = ${JSON.stringify(script)};`,
      }));
    },
  };
  return await selfContained({ entryPoints: [ENTRY], plugins: [embedResponder] });
}

const [installed, single] = await Promise.all([installedCommand(), singleFile()]);
writeFileSync(join(ROOT, "dist/pipedrop.cjs"), installed, { mode: 0o755 });
writeFileSync(join(ROOT, "dist/pipedrop.mjs"), single, { mode: 0o755 });
