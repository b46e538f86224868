import { after, it } from "node:test";
import { ROOT } from "../../support/paths.js";
import { assertAnnouncesOverTls, assertMovesFiles } from "./support/checks.js";
import { startRegistry } from "./support/servers.js";
import { emptyFolder, linesUnder, Shell } from "./support/shell.js";

const [publish, npx, bunx, deno] = linesUnder("From a registry", 4);
const registry = await startRegistry({ after });
const shellIn = (folder) => new Shell(folder, { ...registry.env(), REGISTRY: registry.url });

// Building again would rewrite dist/ under the other tests.
await shellIn(ROOT).run(`${publish} --ignore-scripts`);

for (const [name, line] of Object.entries({ npx, bunx, deno })) {
  it(`${name} runs the published package`, async (t) => {
    const shell = shellIn(emptyFolder());
    await assertMovesFiles(t, shell, line);
    await assertAnnouncesOverTls(t, shell, line);
  });
}
