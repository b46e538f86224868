import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { curl } from "../../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { NODE } from "../../support/runtimes.js";
import { assertSound, heading, httpProxy, inBrowser, MARKUP, ownErrors, press, visit } from "./fixtures.js";

const file = (name, content) => ({ name, mimeType: "application/octet-stream", buffer: Buffer.from(content) });
const TREE = Object.fromEntries(
  Array.from({ length: 101 }, (_, n) => [`trip/${["", "a/", "a/Été 汉堡/"][n % 3]}${n}.txt`, "x".repeat(n)]),
);

async function receiving(t, args = [], options = {}) {
  const folder = scratch();
  const server = await start(t, NODE, ["receive", folder, ...args]);
  return { folder, server, ...await visit(t, server.url, options) };
}

inBrowser("one file goes up by keyboard on a non-secure origin, and its name stays text", async (t) => {
  const { folder, server, page, errors } = await receiving(t);
  const apis = "[isSecureContext, !!crypto.subtle, !!crypto.randomUUID, !!navigator.clipboard]";
  assert.deepEqual(await page.evaluate(apis), [false, false, false, false]);
  await assertSound(page);
  const chooser = page.waitForEvent("filechooser");
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await (await chooser).setFiles(file(MARKUP, "hello"));
  await page.getByText(MARKUP).waitFor();
  await assertSound(page);
  await page.getByRole("button", { name: "Send 1 file (5 bytes)" }).press("Enter");
  await heading(page, "Sent");
  assert.equal(await page.evaluate("document.activeElement.textContent"), "Sent");
  await assertSound(page);
  assert.equal(await server.exited, 0);
  assert.deepEqual(filesIn(folder), { [MARKUP]: "hello" });
  assert.deepEqual(errors, []);
  assert.deepEqual(await page.evaluate("Object.keys({ ...localStorage, ...sessionStorage })"), ["pipedrop-page"]);
  assert.equal(await page.getByRole("button").count(), 0);
});

inBrowser("a chosen folder of 101 files is one transfer", async (t) => {
  const { folder, server, page, errors } = await receiving(t);
  const chooser = page.waitForEvent("filechooser");
  await press(page, "Choose a folder");
  await (await chooser).setFiles(join(scratch(TREE), "trip"));
  await press(page, "Send 101 files");
  await heading(page, "Sent");
  assert.equal(await server.exited, 0);
  assert.deepEqual(filesIn(folder), TREE);
  assert.deepEqual(errors, []);
});

inBrowser("a dropped folder arrives whole, past what one read of it and the list can hold", async (t) => {
  const tree = Object.fromEntries(Array.from({ length: 205 }, (_, n) => [`many/${n ? "" : "sub/"}${n}`, `${n}`]));
  const source = scratch({ ...tree, loose: "1" });
  const { folder, server, page, context, errors } = await receiving(t);
  const session = await context.newCDPSession(page);
  const data = { items: [], files: [join(source, "many"), join(source, "loose")], dragOperationsMask: 1 };
  for (const type of ["dragEnter", "dragOver", "drop"]) {
    await session.send("Input.dispatchDragEvent", { type, x: 100, y: 200, data });
  }
  await page.getByText("and 6 more").waitFor();
  await press(page, "Send 206 files");
  await heading(page, "Sent");
  assert.equal(await server.exited, 0);
  assert.deepEqual(filesIn(folder), filesIn(source));
  assert.deepEqual(errors, []);
});

inBrowser("pasted text and a pasted file go together, and a removed file stays behind", async (t) => {
  const { folder, server, page, errors } = await receiving(t);
  await press(page, "Send");
  await page.getByText("Choose a file or write some text first").waitFor();
  await page.evaluate((text) => {
    const [words, files] = [new DataTransfer(), new DataTransfer()];
    words.setData("text/plain", text);
    for (const name of ["image.png", "mistake"]) files.items.add(new File(["png"], name));
    for (const clipboardData of [words, files]) document.dispatchEvent(new ClipboardEvent("paste", { clipboardData }));
  }, `${MARKUP}\nÉté`);
  await press(page, "Remove mistake");
  await press(page, "Send");
  await heading(page, "Sent");
  assert.equal(await server.exited, 0);
  const [picture, text, ...rest] = Object.entries(filesIn(folder));
  assert.deepEqual([picture, text[1], rest], [["image.png", "png"], `${MARKUP}\nÉté`, []]);
  assert.match(text[0], /^upload-.*\.txt$/);
  assert.deepEqual(errors, []);
});

inBrowser("the plain form sends files, or text, with JavaScript off", async (t) => {
  const args = ["--count", "2", "--field", "doc"];
  const { folder, server, page, errors } = await receiving(t, args, { javaScriptEnabled: false });
  await page.setInputFiles("input[type=file]", [file(MARKUP, "1"), file("b.txt", "2")]);
  await press(page, "Send");
  await heading(page, "Sent");
  await page.getByText(MARKUP).waitFor();
  assert.deepEqual(filesIn(folder), { [MARKUP]: "1", "b.txt": "2" });
  await page.goto(page.url().slice(0, -1));
  await page.getByLabel("Or send text").fill("words");
  await press(page, "Send");
  await heading(page, "Sent");
  assert.equal(await server.exited, 0);
  assert.deepEqual(Object.values(filesIn(folder)), ["1", "2", "words"]);
  assert.deepEqual(errors, []);
});

inBrowser("limits are said before a byte is sent", async (t) => {
  const { folder, server, page, errors } = await receiving(t, ["--max-size", "1KB", "--max-files", "2"]);
  await page.setInputFiles("#files", [file("big", noise(2000)), file("a", noise(1000)), file("b", ""), file("c", "")]);
  await page.getByText("Too large: 2 KB, and the limit is 1 KB").waitFor();
  await press(page, "Send");
  await page.getByText("This link takes up to 2 files, not 3").waitFor();
  await assertSound(page);
  await press(page, "Remove c");
  await press(page, "Send 2 files");
  await heading(page, "Partly sent");
  assert.equal(await server.exited, 0);
  assert.deepEqual([Object.keys(filesIn(folder)), server.events("failed"), errors], [["a", "b"], [], []]);
});

inBrowser("a destination for one file takes the last one chosen", async (t) => {
  const server = await start(t, NODE, ["receive", "-"]);
  const { page, errors } = await visit(t, server.url);
  assert.equal(await page.getByRole("button", { name: "Choose a folder" }).count(), 0);
  for (const name of ["first", "second"]) await page.setInputFiles("#files", file(name, name));
  await press(page, "Send 1 file");
  await heading(page, "Sent");
  assert.deepEqual([await server.exited, server.stdout.text, errors], [0, "second", []]);
});

inBrowser("a refusal is shown in the server's words, and can be tried again", async (t) => {
  const folder = scratch({ [MARKUP]: "old" });
  const server = await start(t, NODE, ["receive", folder, "--if-exists", "fail"]);
  const { page, errors } = await visit(t, server.url);
  await page.setInputFiles("#files", [file(MARKUP, "new"), file("fine", "1")]);
  await press(page, "Send");
  await heading(page, "Partly sent");
  await page.getByText((await server.event("failed")).message).waitFor();
  await assertSound(page);
  renameSync(join(folder, MARKUP), join(folder, "old"));
  await press(page, "Try again");
  await heading(page, "Sent");
  assert.equal(await server.exited, 0);
  assert.deepEqual([filesIn(folder), ownErrors(errors)], [{ [MARKUP]: "new", fine: "1", old: "old" }, []]);
});

inBrowser(
  "a program's short answer is shown as text, and can be copied and saved after the server has gone",
  async (t) => {
    const server = await start(t, NODE, ["receive", "--reply", "--", "cat"]);
    const { page, errors } = await visit(t, server.url);
    await page.getByLabel("Or send text").fill(MARKUP);
    await press(page, "Send");
    await heading(page, "Sent");
    assert.equal(await server.exited, 0);
    assert.equal(await page.locator("#results code").textContent(), MARKUP);
    await assertSound(page);
    await press(page, "Copy");
    await page.getByRole("button", { name: "Copied" }).waitFor();
    const download = page.waitForEvent("download");
    await page.getByRole("link", { name: "Download" }).click();
    assert.equal(readFileSync(await (await download).path(), "utf8"), MARKUP);
    assert.deepEqual(errors, []);
  },
);

inBrowser("a large echo starts downloading by itself", async (t) => {
  const content = noise(70_000_000);
  const { server, page, errors } = await receiving(t, ["--echo"]);
  await page.setInputFiles("#files", scratchFile("Été.bin", content));
  const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Send")]);
  assert.equal(download.suggestedFilename(), "Été.bin");
  assert.equal(sha256(readFileSync(await download.path())), sha256(content));
  assert.deepEqual([await server.exited, errors], [0, []]);
});

inBrowser("a login page that a result redirects to is not offered as the result", async (t) => {
  const server = await start(t, NODE, ["receive", scratch(), "--echo"]);
  const port = await httpProxy(t, server.port, ({ method, url }, response) => {
    if (url === "/login") return Boolean(response.end("Sign in"));
    return method === "GET" && url.includes(".tus") && Boolean(response.writeHead(302, { location: "/login" }).end());
  });
  const { page } = await visit(t, server.url, { port });
  await page.setInputFiles("#files", file("a", "1"));
  await press(page, "Send");
  await page.getByText("its result could not be fetched").waitFor();
});

inBrowser("a list of links shows its first web link, and never a script's", async (t) => {
  const server = await start(t, NODE, ["receive", scratch(), "--echo"]);
  const port = await httpProxy(t, server.port, ({ method, url }, response) => {
    if (method !== "GET" || !url.includes(".tus")) return;
    response.setHeader("content-type", "text/uri-list").end(
      "# note\r\njavascript:alert(1)\r\nhttps://files.test/a/\r\n",
    );
    return true;
  });
  const { page } = await visit(t, server.url, { port });
  await page.setInputFiles("#files", file("a", "1"));
  await press(page, "Send");
  await heading(page, "Sent");
  assert.equal(await page.getByRole("link").getAttribute("href"), "https://files.test/a/");
  await assertSound(page);
});

inBrowser("a password, a proxy's prefix and a missing slash change nothing, and the curl line follows", async (t) => {
  const folder = scratch();
  const server = await start(t, NODE, ["receive", folder, "--count", "2", "--user", "ann", "--password", "pw"]);
  const port = await httpProxy(t, server.port, (request) => {
    request.url = request.url.replace(/^\/some\/drop\/?/, new URL(server.url).pathname);
  });
  const httpCredentials = { username: "ann", password: "pw" };
  const { page, errors } = await visit(t, new URL("/some/drop", server.url), { port, httpCredentials });
  assert.equal(await page.locator("#curl").textContent(), `curl -u USER -T FILE ${page.url()}/`);
  await page.setInputFiles("#files", file("a", "1"));
  await press(page, "Send");
  await heading(page, "Sent");
  assert.deepEqual([filesIn(folder), errors], [{ a: "1" }, []]);
  assert.equal((await curl(server.url)).status, 401);
});

inBrowser("--page replaces the page, and its form is answered with a receipt", async (t) => {
  const own = scratchFile(
    "index.html",
    `<link rel="icon" href="data:,"><h1>Mine</h1><form method="post" enctype="multipart/form-data">
    <input type="file" name="fileupload"><input name="note" value="hi"><button>Upload</button></form>`,
  );
  const { folder, page, errors } = await receiving(t, [
    "--keep",
    "--path",
    "/",
    "--field",
    "fileupload",
    "--page",
    own,
  ]);
  await heading(page, "Mine");
  await page.setInputFiles("input[type=file]", file(MARKUP, "1"));
  await press(page, "Upload");
  await heading(page, "Not saved");
  await page.getByText(MARKUP).waitFor();
  await assertSound(page);
  assert.deepEqual([filesIn(folder), errors], [{ [MARKUP]: "1" }, []]);
});
