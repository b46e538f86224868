import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { buildSync } from "esbuild";
import { HOST } from "../../support/browser.js";
import { curl } from "../../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { lacks } from "../../support/needs.js";
import { ROOT } from "../../support/paths.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { everywhere, NODE } from "../../support/runtimes.js";
import { assertSound, heading, httpProxy, inBrowser, MARKUP, ownErrors, press, visit } from "./fixtures.js";

const pages = await import(NODE.module("src/pages/mod.ts"));
const PREVIEWER = "Mozilla/5.0 (compatible; Slackbot)";

/** Goes through most of the upload script: a lost answer, progress, and a result. */
async function assertScriptWorks(t, runtime) {
  const server = await start(t, runtime, ["receive", scratch(), "--echo"]);
  let lost = false;
  const port = await httpProxy(t, server.port, ({ method }) => method === "PATCH" && !lost && (lost = "lose"));
  const { page, errors } = await visit(t, server.url, { port });
  await page.setInputFiles("#files", scratchFile("Été.txt", "汉堡"));
  await press(page, "Send");
  await heading(page, "Sent");
  assert.equal(await page.getByRole("listitem").innerText(), "Été.txt\n✓ 6 bytes");
  assert.equal(await page.locator("#results code").textContent(), "汉堡");
  assert.deepEqual([await server.exited, ownErrors(errors)], [0, []]);
}

everywhere("the upload script works", (t, runtime) => lacks(t, "chromium") || assertScriptWorks(t, runtime));

for (const passes of [[true], [false, true]]) {
  inBrowser(
    `the upload script survives keepNames and minifying, bundled ${passes[1] ? "twice" : "once"}`,
    async (t) => {
      const folder = scratch();
      const bundle = passes.reduce((entry, minify, pass) => {
        const outfile = join(folder, `${pass}.mjs`);
        const options = { bundle: true, keepNames: true, format: "esm", platform: "node", target: "es2022" };
        buildSync({ ...options, entryPoints: [entry], outfile, minify, logLevel: "error" });
        return outfile;
      }, join(ROOT, "src/cli/main.ts"));
      await assertScriptWorks(t, { command: [...NODE.argv, bundle] });
    },
  );
}

it("every page is small, self-contained and locked down, whatever it is given", async () => {
  const name = `${MARKUP}"'</script></title>`.padEnd(255, "<");
  const link = { link: `http://host/'"><img>/`, needsPassword: true, uses: { left: 1, strict: true } };
  const files = Array.from({ length: 5000 }, () => ({ name, size: 1 }));
  const upload = await pages.uploadPage({ field: MARKUP, maxSize: 1e9, maxFiles: 100, ...link });
  for (
    const response of await Promise.all([
      upload,
      pages.downloadPage({ name, ...link }),
      pages.proceedPage(new URL(`http://host/?${name}=${name}`)),
      pages.receiptPage({ files, skipped: files.map(() => name) }),
      pages.problemPage({ status: 400, code: "bad", message: name.repeat(1000) }),
    ])
  ) {
    const text = await response.text();
    const policy = response.headers.get("content-security-policy");
    assert.ok(Buffer.byteLength(text) < (response === upload ? 60_000 : 30_000), `${Buffer.byteLength(text)} bytes`);
    assert.doesNotMatch(text, /<img|\b(src|href|action)="(?!data:)/);
    assert.match(policy, /^default-src 'none';.*frame-ancestors 'none'/);
    assert.doesNotMatch(policy, /unsafe|\*/);
    assert.equal(response.headers.get("cache-control"), "no-store");
    assert.equal(response.headers.get("referrer-policy"), "same-origin");
  }
});

for (const javaScriptEnabled of [true, false]) {
  inBrowser(`a file downloads through the landing page (JavaScript: ${javaScriptEnabled})`, async (t) => {
    const content = noise(1_500_000);
    const server = await start(t, NODE, ["send", scratchFile(MARKUP, content)]);
    const { page, errors } = await visit(t, server.url.slice(0, -1), { javaScriptEnabled });
    await heading(page, MARKUP);
    await page.getByText("1.5 MB").waitFor();
    if (javaScriptEnabled) await assertSound(page);
    assert.deepEqual(server.events("start"), []);
    const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Download")]);
    assert.equal(sha256(readFileSync(await download.path())), sha256(content));
    assert.deepEqual([await server.exited, errors], [0, []]);
  });
}

inBrowser("the landing page's curl line saves the exact name, from either address", async (t) => {
  const name = "-Ann's 报告 $(1).pdf";
  const server = await start(t, NODE, ["send", scratchFile(name, "pdf"), "--keep"]);
  for (const link of [server.url, server.url + encodeURIComponent(name)]) {
    const { page } = await visit(t, link, { userAgent: PREVIEWER });
    const line = (await page.locator("#curl").textContent()).replace(HOST, "127.0.0.1");
    const cwd = scratch();
    await run(["sh", "-c", line], { cwd, env: { no_proxy: "*" } });
    assert.deepEqual(filesIn(cwd), { [name]: "pdf" });
  }
});

inBrowser("a person taken for a previewer can go on: to another site, or with the query intact", async (t) => {
  const target = await start(t, NODE, ["exec", "--keep", "--", "printenv", "QUERY_STRING"]);
  for (const [javaScriptEnabled, query] of [[true, "a%20b&c=%3Cimg%3E"], [false, "a=1&a=%22%3E%3Cimg%3E"]]) {
    const { page, errors } = await visit(t, `${target.url}?${query}`, { userAgent: PREVIEWER, javaScriptEnabled });
    if (javaScriptEnabled) await assertSound(page);
    await press(page, "Continue");
    await page.getByText(query, { exact: true }).waitFor();
    assert.deepEqual(ownErrors(errors), []);

    const redirect = await start(t, NODE, ["redirect", `${target.url}?there&pipedrop-proceed`]);
    const other = await visit(t, redirect.url, { userAgent: PREVIEWER, javaScriptEnabled });
    await press(other.page, "Continue");
    await other.page.getByText("there", { exact: true }).waitFor();
  }
});

inBrowser("wrong, spent and expired links get a plain page that gives nothing away", async (t) => {
  const server = await start(t, NODE, ["send", scratchFile("secret-name", "1"), "--grace", "5m"]);
  // The grace of another address keeps the server up after its link is spent.
  await curl(["-A", "Mozilla/5.0 (Linux; Android 14)", "--interface", "127.0.0.2", `${server.url}secret-name`]);
  await server.event("done");
  const expired = await pages.problemPage({ status: 410, code: "expired", message: MARKUP });
  const text = await expired.text();
  const port = await httpProxy(t, 0, (_, response) => {
    return Boolean(response.writeHead(410, Object.fromEntries(expired.headers)).end(text));
  });
  for (
    const [link, status, title] of [
      [new URL("/wrong/", server.url), 404, "This link does not work"],
      [server.url, 410, "This link has been used"],
      [`http://127.0.0.1:${port}/`, 410, "This link has expired"],
    ]
  ) {
    const { page, errors, response } = await visit(t, link);
    await heading(page, title);
    await assertSound(page);
    assert.deepEqual([response.status(), ownErrors(errors)], [status, []]);
    assert.doesNotMatch(await page.content(), new RegExp(`secret-name|${new URL(server.url).pathname}`));
  }
});
