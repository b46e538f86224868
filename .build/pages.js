// Bundles the pages' scripts into modules, which are committed so that the source runs without a build step:
//   node .build/pages.js            writes them
//   node .build/pages.js --check    fails if one is stale
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
/** The scripts of each module. Those of encrypted links are large, and only such a link loads them. */
const MODULES = {
  "src/pages/scripts.generated.ts": {
    DOWNLOAD_SCRIPT: "src/pages/browser/download.ts",
    TEXT_SCRIPT: "src/pages/browser/text.ts",
    UPLOAD_SCRIPT: "src/pages/browser/upload.ts",
  },
  "src/pages/problem.generated.ts": {
    PROBLEM_SCRIPT: "src/pages/browser/problem.ts",
  },
  "src/pages/list.generated.ts": {
    LIST_SCRIPT: "src/pages/browser/list.ts",
  },
  "src/pages/encrypted/download.generated.ts": {
    DOWNLOAD_SCRIPT: "src/pages/browser/encrypted/download.ts",
    SAVING_SCRIPT: "src/pages/browser/encrypted/service-worker.ts",
  },
  "src/pages/encrypted/loader.generated.ts": {
    LOADER_SCRIPT: "src/pages/browser/encrypted/loader.ts",
  },
  "src/pages/encrypted/upload.generated.ts": {
    UPLOAD_SCRIPT: "src/pages/browser/encrypted/upload.ts",
  },
};
const HEADER = `// deno-fmt-ignore-file
// deno-lint-ignore-file
// @generated from src/pages/browser/ by \`npm run pages\`. Do not edit.
`;

/** Syntax that Safari 13.1 and Chrome 80 can parse. An older browser runs no script, and gets the plain form. */
const TARGET = "es2020";
/** A lookbehind is part of that syntax, but before Safari 16.4 it fails the whole script. */
const LOOKBEHIND = /\(\?<[=!]/;
/** What would end an inline script early, or keep it from ending. */
const UNSAFE_IN_HTML = /<\/?script|<!--/i;

/** A private member where it is used, and where it is declared. */
const PRIVATE_MEMBER = /(?<=[\w)\]?!]\.|^ +(?:(?:static|readonly|async|get|set) )*\*?)#(\w+)/gm;

/**
 * Those browsers have no private members, and esbuild's stand-ins for them are a tenth of a script. So each becomes a
 * plain property, whose name has its file's in it: a subclass must not share one with its base.
 */
const plainMembers = {
  name: "plain members",
  setup({ onLoad }) {
    onLoad({ filter: /\.ts$/ }, ({ path }) => {
      const file = relative(ROOT, path).replace(/\W/g, "_");
      return { loader: "ts", contents: readFileSync(path, "utf8").replace(PRIVATE_MEMBER, `$1_${file}_private`) };
    });
  },
};

/** Long names of properties, which are shortened too. No browser, server, stored record or other script has them. */
const INTERNAL_NAMES = [
  "absence cleanUpWithin defersLength firstPieceSize forgetTrouble hasAnswered hasResult isAdmitted isAtWork isMoving",
  "isPipedrop isQueued isResumable isToSend likelyToRecur manifests maxPieceSize mayBeStored mayQueue monitor onCreate",
  "onProgress onRetry outcomes pieceDuration problem problemOf recurrences refusal repeatsRequests replyHeaders",
  "requestAdmission retryNow storedAs takesBundles takesProbes transferred",
  "bundled checkLink hasResults isForgotten losses onAnswer onOutcome outcomesOf wasOffered",
].join(" ").split(" ");

async function bundle(entry) {
  const { outputFiles } = await build({
    absWorkingDir: ROOT,
    entryPoints: [entry],
    bundle: true,
    minify: true,
    format: "iife",
    target: TARGET,
    // Class fields become plain assignments.
    tsconfigRaw: { compilerOptions: { useDefineForClassFields: false } },
    plugins: [plainMembers],
    mangleProps: new RegExp(`_private$|^(${INTERNAL_NAMES.join("|")})$`),
    write: false,
  });
  const script = outputFiles[0].text.trimEnd();
  const unsafe = script.match(UNSAFE_IN_HTML) ?? script.match(LOOKBEHIND);
  if (unsafe) fail(`Cannot inline ${entry}: its bundle contains "${unsafe[0]}"`);
  return script;
}

async function generate(entries) {
  // The annotation keeps each script out of the published declarations.
  const exports = Object.entries(entries).map(async ([name, entry]) => {
    return `export const ${name}: string = ${JSON.stringify(await bundle(entry))};\n`;
  });
  return [HEADER, ...await Promise.all(exports)].join("\n");
}

function isFresh(path, code) {
  if (!existsSync(path)) return false;
  // Git may check the file out with Windows' line ends.
  return readFileSync(path, "utf8").replaceAll("\r\n", "\n") === code;
}

function fail(message) {
  console.error(message);
  process.exit(1);
}

const args = process.argv.slice(2).join(" ");
if (args !== "" && args !== "--check") fail("Usage: node .build/pages.js [--check]");
for (const [name, entries] of Object.entries(MODULES)) {
  const path = join(ROOT, name);
  const code = await generate(entries);
  if (args === "") writeFileSync(path, code);
  else if (!isFresh(path, code)) fail(`${name} is stale: run \`npm run pages\` and commit the result`);
}
