import { readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { scratch } from "../support/data.js";
import { binary, ROOT } from "../support/paths.js";
import { run } from "../support/processes.js";

/** Has wrangler prepare an example's deploy. Besides what `run` gives, `script()` is the bundle. */
export async function deployDry(example) {
  const home = scratch();
  const result = await run([process.execPath, binary("wrangler"), "deploy", "--dry-run", "--outdir", home], {
    cwd: join(ROOT, example),
    env: {
      HOME: home,
      XDG_CONFIG_HOME: home,
      WRANGLER_SEND_METRICS: "false",
      WRANGLER_SEND_ERROR_REPORTS: "false",
      // The banner is what asks the registry for a newer version.
      WRANGLER_HIDE_BANNER: "true",
    },
  });
  return { ...result, script: () => readFileSync(join(home, "worker.js"), "utf8") };
}
