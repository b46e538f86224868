// Runs before the build, for the sake of `npm install --global git+URL`.
//
// For a git URL, npm first runs `npm install` in a temporary clone. Under `--global` that inner command inherits the
// flag: it fetches no build tools, and puts a link to the clone in the place that the outer command is filling. This
// script mends both.
import { execSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, realpathSync, renameSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";

const { env } = process;

/** Takes the link away, and brings back the folder that npm has moved aside for it as `.pipedrop-HASH`. */
function restoreGlobalFolder() {
  const packages = join(env.npm_config_global_prefix, process.platform === "win32" ? "" : "lib", "node_modules");
  const installed = join(packages, "pipedrop");
  if (!existsSync(installed) || realpathSync(installed) !== realpathSync(".")) return;
  unlinkSync(installed);
  const movedAside = readdirSync(packages).find((name) => /^\.pipedrop-\w{8}$/.test(name));
  if (movedAside) renameSync(join(packages, movedAside), installed);
  else mkdirSync(installed);
}

const isGlobal = env.npm_config_global === "true" || env.npm_config_location === "global";
// npm sets this only for the inner command. A link that `npm install --global .` or `npm link` makes must stay.
const inTemporaryClone = env._PACOTE_NO_PREPARE_ !== undefined;

if (isGlobal && inTemporaryClone) {
  restoreGlobalFolder();
  execSync("npm ci --global=false --location=project --include=dev --ignore-scripts", { stdio: "inherit" });
}
