// nginx compresses whatever no-transform says, and forwards no more of a body once its reply has begun.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { it } from "node:test";
import { curl } from "../../support/clients.js";
import { noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { oneshot, uploader } from "../../support/dialects.js";
import { lacks } from "../../support/needs.js";
import { startNginx } from "../../support/nginx.js";
import { start } from "../../support/pipedrop.js";
import { launch } from "../../support/processes.js";
import { through } from "../../support/put.js";
import { NODE } from "../../support/runtimes.js";

const TEXT = Buffer.from(noise(6_000_000).toString("hex"));

/** A server's link through an nginx that compresses every type. */
async function behindNginx(t, { url }) {
  const directives = `gzip on; gzip_types *; client_max_body_size 0; location / {
    proxy_pass ${new URL(url).origin}; proxy_http_version 1.1; proxy_request_buffering off; proxy_buffering off;
    proxy_set_header X-Forwarded-For $remote_addr; }`;
  return through(url, await startNginx(t, directives));
}

it("files, archives and listed files keep their length and ranges under nginx's gzip", async (t) => {
  if (lacks(t, "nginx")) return;
  const folder = scratch({ "a.txt": TEXT.subarray(0, 50_000), "b.txt": "b" });
  const file = await behindNginx(t, await start(t, NODE, ["send", join(folder, "a.txt"), "--keep"]));
  const archive = await behindNginx(t, await start(t, NODE, ["send", folder, "--keep"]));
  const page = await curl(["--compressed", "-A", "Mozilla/5.0", "-H", "accept: text/html", archive]);
  assert.equal(page.headers["content-encoding"], "gzip");
  const member = new URL(page.text.match(/href="([^"]*a\.txt[^"]*)"/)[1], archive).href;
  for (const link of [file, archive, member]) {
    const { headers, body } = await curl(["--compressed", link]);
    assert.deepEqual([headers["content-length"], headers["accept-ranges"]], [`${body.length}`, "bytes"], link);
    assert.match(headers["cache-control"], /no-transform/);
  }
});

it("behind nginx every command that answers with a program's output takes a whole stream", async (t) => {
  if (lacks(t, "nginx")) return;
  const servers = [
    await start(t, NODE, ["exec", "--", "cat"]),
    await start(t, NODE, ["receive", "--reply", "--", "cat"]),
    await oneshot(t, NODE, ["--cgi", "--", "cat"]),
    await uploader(t, NODE, ["--allow-nonmultipart", "--pipe", "-c", "--", "cat"]),
  ];
  for (const server of servers) {
    const { error, body } = await curl(["-m", "30", "-T", "-", await behindNginx(t, server)], { input: TEXT });
    assert.deepEqual([error, sha256(body)], ["", sha256(TEXT)]);
  }
});

it("behind a proxy the output of a program that never ends begins with the request's end", async (t) => {
  const endless = ["--", "sh", "-c", "echo begun; exec sleep 100"];
  for (const args of [[], ["-F", `f=@${scratchFile("a", "a")}`]]) {
    const server = await uploader(t, NODE, ["--pipe", "-c", ...endless]);
    const client = launch(t, ["curl", "-qsN", "--noproxy", "*", "-H", "via: 1.1 proxy", ...args, server.url]);
    await client.stdout.until(/begun/);
    server.kill("SIGHUP");
    await server.exited;
  }
});
