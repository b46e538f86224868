import { join } from "node:path";
import { after, it } from "node:test";
import { ROOT } from "../../support/paths.js";
import { startRegistry } from "./support/servers.js";
import { emptyProject, Shell } from "./support/shell.js";

// An installed copy has no development dependency, so a declaration that needs one fails here as it would for a user.
const registry = await startRegistry({ after });
const shell = new Shell(emptyProject(), registry.env());
await shell.run(`npm pack --ignore-scripts ${ROOT} && npm install ./pipedrop-*.tgz`);

const TSC = `${join(ROOT, "node_modules/.bin/tsc")} --noEmit --strict --module nodenext --skipLibCheck false`;
const NODE_TYPES = `--types node --typeRoots ${join(ROOT, "node_modules/@types")}`;
const WEB_ENTRIES = ["pipedrop", "pipedrop/cloudflare", "pipedrop/encryption", "pipedrop/s3"];
const ALL_ENTRIES = [...WEB_ENTRIES, "pipedrop/host"];

for (
  const [title, flags, entries] of [
    ["Node's types and no DOM library", `--lib es2023 ${NODE_TYPES}`, ALL_ENTRIES],
    ["the DOM library and none of Node's types", "--lib es2023,dom", WEB_ENTRIES],
    ["both", NODE_TYPES, ALL_ENTRIES],
  ]
) {
  it(`the published types pass tsc --strict with ${title}`, async () => {
    const imports = entries.map((entry, index) => `export * as m${index} from '${entry}';`);
    await shell.run(`echo "${imports.join(" ")}" > app.ts && ${TSC} ${flags} app.ts`);
  });
}
