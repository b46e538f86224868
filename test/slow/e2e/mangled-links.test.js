// Encrypted links that a chat or mail program has changed, and links that a login stands before.
import assert from "node:assert/strict";
import { it } from "node:test";
import { curl } from "../../support/clients.js";
import { filesIn, scratch, scratchFile } from "../../support/data.js";
import { get } from "../../support/get.js";
import { start } from "../../support/pipedrop.js";
import { meddlingProxy, put, storedIn } from "../../support/put.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { anywhere, NODE } from "../../support/runtimes.js";
import { PAGE, redirect, standIn } from "../../support/stand-ins.js";

const mangled = (link) => `<${link.replace("#", "%23")}?utm_source=x>.`;
const digitsOf = (link) => link.split("#")[1].slice(20, 50);

anywhere("get and put mend a link before they ask, so that no server sees its key", async (t, runtime) => {
  const [file, inbox] = [scratchFile("a.txt", "hello"), scratch()];
  const sender = await start(t, NODE, ["send", "--encrypt", file]);
  const receiver = await start(t, NODE, ["receive", "--encrypt", inbox]);
  const [down, up] = [await meddlingProxy(t, sender), await meddlingProxy(t, receiver)];
  const { cwd, stderr } = await get(runtime, [mangled(down.url)]);
  assert.deepEqual(filesIn(cwd), { "a.txt": "hello" }, stderr);
  assert.equal((await put(t, runtime, [file, mangled(up.url)])).status, 0);
  assert.deepEqual([await sender.exited, await receiver.exited, filesIn(inbox)], [0, 0, { "a.txt": "hello" }]);
  for (const { url, requests } of [down, up]) assert.ok(!JSON.stringify(requests).includes(digitsOf(url)));
});

anywhere("a cut or mistyped key is refused before any request, whatever the server would say", async (t, runtime) => {
  const server = await standIn(t, () => [201]);
  const file = scratchFile("a.txt", "hello");
  const cases = [
    [put(t, runtime, [file, `${server.url}#age`]), /cut off/],
    [put(t, runtime, [file, `${server.url}23456789abcdee2e/`]), /cut off/],
    [put(t, runtime, [file, `${server.url}#age1${"q".repeat(58)}`]), /mistyped/],
    [get(runtime, [`${server.url}#AGE-SEC`]), /cut off/],
    [get(runtime, [`${server.url}#AGE-SECRET-KEY-1${"Q".repeat(58)}/a`]), /mistyped/],
    [get(runtime, [`${server.url}#age1${"q".repeat(58)}`]), /takes uploads/],
  ];
  for (const [running, line] of cases) {
    const { status, stderr } = await running;
    assert.deepEqual([status, line.test(stderr)], [1, true], stderr);
  }
  assert.deepEqual(server.requests, []);
});

anywhere("a sender hears that its key has passed a relay, and the link stays unspent", async (t, runtime) => {
  const relay = await startRelay(t, runtime);
  const sender = await startThrough(t, runtime, relay, ["send", "--encrypt", "--strict", scratchFile("a", "hello")]);
  const { status } = await curl(sender.url.replace("#", "%23"));
  assert.deepEqual([status, (await sender.event("failed")).code], [400, "key_seen"]);
  assert.deepEqual(filesIn((await get(NODE, [sender.url])).cwd), { a: "hello" });
  const logs = [relay.stdout.text, relay.stderr.text, sender.stderr.text, sender.events().slice(1)];
  assert.ok(!JSON.stringify(logs).includes(digitsOf(sender.url)));
});

anywhere("put fails at a login, and names another origin that gets the upload", async (t, runtime) => {
  const file = scratchFile("a.txt", "hello");
  const login = await standIn(t, ({ url }) => url === "/login" ? PAGE : redirect(303, "/login"));
  const refused = await put(t, runtime, [file, login.url]);
  assert.deepEqual([refused.status, /not confirmed.*redirects to .*login/.test(refused.stderr)], [1, true]);
  const other = await standIn(t, () => [201]);
  const moved = await standIn(t, ({ method }) => method === "PUT" ? redirect(307, other.url) : [204]);
  const { status, stderr } = await put(t, runtime, ["--quiet", file, moved.url]);
  assert.deepEqual([status, stderr], [0, `pipedrop: The link sends the upload on to ${other.url.slice(0, -1)}\n`]);
});

it("get takes no login page for the answer to its receipt", async (t) => {
  const sender = await start(t, NODE, ["send", scratchFile("a", "hello")]);
  const { url } = await meddlingProxy(t, sender, ({ method }, response) => {
    return method === "POST" && Boolean(response.writeHead(PAGE[0], PAGE[1]).end(PAGE[2]));
  });
  const { cwd, stderr } = await get(NODE, [url]);
  assert.deepEqual([filesIn(cwd), /may still work/.test(stderr)], [{ a: "hello" }, true]);
});

it("a login that begins at any step of an upload with a manifest is named, and a later run finishes", async (t) => {
  const inbox = scratch();
  const server = await start(t, NODE, ["receive", "--keep", inbox]);
  const steps = [/^POST .*manifest$/, /^POST .*\.tus$/, /^PATCH/, /^POST .*receipt$/];
  await Promise.all([PAGE, redirect(302, "/login")].flatMap((reply) =>
    steps.map(async (step, index) => {
      const [file, state] = [scratchFile(`${reply[0]}-${index}`, "hello"), scratch()];
      let login = "due";
      const { url } = await meddlingProxy(t, server, ({ method, url }, response) => {
        if (login === "due" && step.test(`${method} ${url}`)) login = "shown";
        const [status, headers, body] = url === "/login" ? PAGE : reply;
        return login === "shown" && Boolean(response.writeHead(status, headers).end(body));
      });
      const { status, stderr } = await put(t, NODE, [file, url], { state });
      assert.deepEqual([status, /login/.test(stderr)], [1, true], stderr);
      login = "over";
      assert.equal((await put(t, NODE, [file, url], { state })).status, 0);
    })
  ));
  assert.equal(Object.keys(storedIn(inbox)).length, 2 * steps.length);
});
