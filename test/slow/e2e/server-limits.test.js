// The limits that depend on a runtime's own sockets and parser.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import net from "node:net";
import { join } from "node:path";
import { curl, head } from "../../support/clients.js";
import { eventually, scratch } from "../../support/data.js";
import { hold, open, pipeline } from "../../support/loads.js";
import { lacks } from "../../support/needs.js";
import { startNginx } from "../../support/nginx.js";
import { start } from "../../support/pipedrop.js";
import { launch } from "../../support/processes.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { anywhere, everywhere } from "../../support/runtimes.js";

const FEW_DESCRIPTORS = { prefix: ["prlimit", "--nofile=128"] };

for (const tls of [[], ["--tls"]]) {
  const what = tls.length > 0 ? "handshakes" : "connections";
  everywhere(`idle ${what} from one address beyond the limit on descriptors keep nobody out`, async (t, runtime) => {
    const inbox = scratch();
    const server = await start(t, runtime, ["receive", inbox, ...tls], FEW_DESCRIPTORS);
    const early = await open(t, server.url, { from: "127.0.0.3", handshake: false });
    const [oldest] = await hold(t, server.url, 150, "", { handshake: false });
    await oldest.closed;
    const { status } = await curl(["-k", "-m", "20", "--interface", "127.0.0.3", "-d", "hi", `${server.url}a`]);
    assert.deepEqual([status, readFileSync(join(inbox, "a"), "utf8"), await server.exited], [200, "hi", 0]);
    assert.match(
      server.stderr.text,
      /^pipedrop: Too many connections; closing some from 127\.0\.0\.2, which has most\n$/,
    );
    await early.closed;
  });
}

everywhere("a server that has run out of descriptors accepts again once it has some", async (t, runtime) => {
  const folder = scratch({
    "server.mjs": `import { closeSync, openSync } from "node:fs";
      import process from "node:process";
      import { serve } from ${JSON.stringify(runtime.module("src/host/mod.ts"))};
      const { port } = await serve(() => new Response("hi"), { host: "127.0.0.1", port: 0 });
      const taken = [];
      process.stdin.once("data", () => setTimeout(() => console.log("" + taken.map((fd) => closeSync(fd)).length), 50));
      console.log("starting");
      try {
        while (taken.length < 200) taken.push(openSync("/dev/null"));
      } catch {
        console.log("port " + port);
      }`,
  });
  const server = launch(t, [...FEW_DESCRIPTORS.prefix, ...runtime.argv, join(folder, "server.mjs")]);
  const url = `http://127.0.0.1:${(await server.stdout.until(/port (\d+)\n/))[1]}/`;
  await open(t, url);
  server.stdin.write("\n");
  await server.stdout.until(/\n\d+\n/);
  assert.equal((await curl(["-m", "20", url])).text, "hi");
});

everywhere("a few pipelined requests are answered, and a flood ends its connection", async (t, runtime) => {
  const relay = await startRelay(t, runtime);
  const direct = await start(t, runtime, ["receive", scratch()]);
  const relayed = await startThrough(t, runtime, relay, ["receive", scratch()]);
  for (const { url } of [direct, relayed]) {
    const [flood] = await pipeline(t, url, 1, 20_000);
    flood.socket.resume();
    await flood.closed;
    const [{ socket }] = await pipeline(t, url, 1, 16);
    let text = "";
    for await (const chunk of socket) if ((text += chunk).match(/HTTP\/1\.1 200/g)?.length === 16) break;
    assert.equal(text.match(/HTTP\/1\.1 200/g).length, 16);
    assert.equal((await curl(["-d", "hi", `${url}a`])).status, 200);
  }
});

everywhere("a reply that is no transfer's is broken off once it is left unread", async (t, runtime) => {
  const socket = join(scratch(), "http.sock");
  const listen = ["--unix", socket, "--public-url", "http://localhost/"];
  const server = await start(t, runtime, ["receive", scratch(), "--stall-timeout", "300ms"], { listen });
  // The pages are more than a UNIX socket holds. Blank lines are no requests, and fail once the server has gone.
  const client = net.connect(socket).on("error", () => {}).pause();
  t.after(() => client.destroy());
  client.write(head("GET", server.url, { accept: "text/html" }).repeat(16));
  await eventually(() => client.destroyed || void client.write("\r\n"));
});

for (const line of ["proxy_set_header X-Forwarded-For $remote_addr;", ""]) {
  anywhere(
    `behind nginx ${line ? "with" : "without"} its X-Forwarded-For line, a relay does not take a visitor's`,
    async (t, runtime) => {
      if (lacks(t, "nginx")) return;
      const socket = join(scratch(), "relay.sock");
      const upgrade =
        "proxy_http_version 1.1; proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade;";
      const url = `http://127.0.0.1:${await startNginx(
        t,
        `location / { proxy_pass http://unix:${socket}; ${upgrade} ${line} }`,
      )}/`;
      const relay = await startRelay(t, runtime, ["--public-url", url], { listen: ["--unix", socket] });
      const server = await startThrough(t, runtime, { url }, ["receive", scratch()]);
      await curl(["--interface", "127.0.0.2", "-H", "x-forwarded-for: 192.0.2.1", "-d", "hi", `${server.url}a`]);
      assert.equal((await server.event("start")).peer ?? "", line ? "127.0.0.2" : "");
      if (!line) await relay.stderr.until(/No proxy on this machine sets X-Forwarded-For/);
    },
  );
}
