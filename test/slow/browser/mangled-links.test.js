// The pages of links that have been changed on their way, or that a login has come to stand before.
import assert from "node:assert/strict";
import { scratch, scratchFile } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { storedIn } from "../../support/put.js";
import { NODE } from "../../support/runtimes.js";
import { PAGE, redirect } from "../../support/stand-ins.js";
import { assertSound, heading, httpProxy, inBrowser, press, visit } from "./fixtures.js";

inBrowser("both encrypted pages tell a seen, cut and mistyped key apart, and ignore an added query", async (t) => {
  for (
    const [command, path, button] of [["send", scratchFile("a", "x"), "Download"], ["receive", scratch(), /^Choose/]]
  ) {
    const server = await start(t, NODE, [command, "--encrypt", path]);
    const [link, key] = server.url.split("#");
    const { page } = await visit(t, `${link}%23${key}`);
    await heading(page, "This link was damaged");
    await assertSound(page);
    assert.ok(!(await page.content()).includes(key.slice(20, 50)));
    assert.equal((await server.event("failed")).code, "key_seen");

    const own = new URL(".", page.url().split("%23")[0]).href;
    await page.goto(`${own}?utm_source=x#age`);
    await page.getByText("missing or cut off").waitFor();
    await page.goto(`${own}?utm_source=x#${key.slice(0, 30)}o${key.slice(31)}`);
    await page.getByText("mistyped").waitFor();
    await page.goto(`${own}?utm_source=x#${key}?utm_medium=y`);
    await page.getByRole("button", { name: button }).first().waitFor();
  }
});

inBrowser("the upload page takes no login page for the receiver, and goes on once that has gone", async (t) => {
  const cases = [[PAGE, /manifest$/], [redirect(303, "/login"), /\.tus\/\w{16,}/], [
    redirect(307, "/login"),
    /receipt$/,
  ]];
  for (const [reply, step] of cases) {
    const [file, inbox] = [scratchFile("a.txt", "hello"), scratch()];
    const server = await start(t, NODE, ["receive", "--keep", inbox]);
    let login = "due";
    const port = await httpProxy(t, server.port, ({ url }, response) => {
      if (login === "due" && step.test(url)) login = "shown";
      const [status, headers, body] = url === "/login" ? PAGE : reply;
      return login === "shown" && Boolean(response.writeHead(status, headers).end(body));
    });
    const { page } = await visit(t, server.url, { port });
    const send = async () => {
      await page.locator("input[type=file]").first().setInputFiles(file);
      await press(page, "Send 1 file");
    };
    await send();
    await page.getByText(reply === PAGE ? "may be a login" : "Not confirmed").first().waitFor();
    login = "over";
    await page.reload();
    await send();
    await heading(page, "Sent");
    assert.deepEqual(Object.keys(storedIn(inbox)), ["a.txt"]);
  }
});
