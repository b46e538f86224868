import assert from "node:assert/strict";
import { join } from "node:path";
import { after, it } from "node:test";
import { curl } from "../../support/clients.js";
import { filesIn } from "../../support/data.js";
import { fileServer, startRegistry } from "./support/servers.js";
import { emptyFolder, freshClone, linesUnder, README, Shell } from "./support/shell.js";

const [, , fromCheckout, fromUrl] = linesUnder("As a library", 4);
const registry = await startRegistry({ after });
const checkout = await freshClone();
const url = await fileServer({ after }, checkout);

/** A program that sends README.md once, and then takes one upload. */
const program = (main, host, cloudflare) => `
  import { once, receive, send } from "${main}";
  import { directorySink, fileSource, serve } from "${host}";
  import { r2Sink } from "${cloudflare}";

  const source = await fileSource("README.md");
  for (const make of [(gate) => send(source, { gate }), (gate) => receive(directorySink("inbox"), { gate })]) {
    const gate = once();
    const server = await serve(make(gate), { host: "127.0.0.1", port: 0 });
    console.log(r2Sink.name, server.port);
    await gate.done;
    await server.close();
  }
`;
const byName = (name) => program(name, `${name}/host`, `${name}/cloudflare`);
const byPath = (root) => program(`${root}/mod.ts`, `${root}/src/host/mod.ts`, `${root}/src/cloudflare/mod.ts`);

const WAYS = {
  "by name from a checkout": [fromCheckout, { "app.ts": byName("pipedrop") }],
  "by name from a URL": [fromUrl, { "app.ts": byName("pipedrop") }],
  "by path from a checkout": [fromCheckout, { "app.ts": byPath(checkout) }],
  "from a checkout that its deno.json links": ["deno run -A app.ts", {
    "app.ts": byName("@pipedrop/pipedrop"),
    "deno.json": JSON.stringify({ links: [checkout] }),
  }],
};

for (const [title, [line, files]] of Object.entries(WAYS)) {
  it(`Deno imports each entry ${title}`, async (t) => {
    const folder = emptyFolder(files);
    const app = new Shell(folder, { ...registry.env(), CHECKOUT: checkout, URL: url, NO_COLOR: "1" }).launch(t, line);

    const [, sending] = await app.stdout.until(/^r2Sink (\d+)\n/);
    assert.equal((await curl(`http://127.0.0.1:${sending}/`)).text, README);
    const [, receiving] = await app.stdout.until(/\nr2Sink (\d+)\n/);
    await curl(["-T", join(folder, "README.md"), `http://127.0.0.1:${receiving}/`]);
    assert.equal(await app.exited, 0, app.stderr.text);
    assert.deepEqual(filesIn(join(folder, "inbox")), { "README.md": README });
  });
}
