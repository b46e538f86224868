import assert from "node:assert/strict";
import { once } from "node:events";
import http from "node:http";
import { after, it } from "node:test";
import { accessibilityFindings, lanUrl, launchBrowser, openPage } from "../../support/browser.js";
import { lacks } from "../../support/needs.js";

/** A name that would run, and then show in `errors`, wherever it was taken for markup. */
export const MARKUP = "<img src=x onerror=console.error(1)>";

let browser;
after(async () => (await browser)?.close());

/** Defines a test that needs Chromium. */
export function inBrowser(title, body) {
  it(title, { timeout: 120_000 }, (t) => lacks(t, "chromium") || body(t));
}

/** Opens a link on a non-secure origin, in a phone's width. `prepare` gets the page first. */
export async function visit(t, link, { port, prepare, ...options } = {}) {
  const tab = await openPage(t, await (browser ??= launchBrowser()), {
    viewport: { width: 360, height: 700 },
    ...options,
  });
  await prepare?.(tab.page);
  return { ...tab, response: await tab.page.goto(lanUrl(link, port)) };
}

export const press = (page, name) => page.getByRole("button", { name }).click();
export const heading = (page, name) => page.getByRole("heading", { name, exact: true }).waitFor();

/** Checks that the page, as it stands, is accessible in both themes, fits its width and took no name for markup. */
export async function assertSound(page) {
  for (const colorScheme of ["dark", "light"]) {
    await page.emulateMedia({ colorScheme });
    assert.deepEqual(await accessibilityFindings(page), []);
  }
  assert.equal(await page.evaluate("document.documentElement.scrollWidth"), page.viewportSize().width);
  assert.equal(await page.locator("img").count(), 0);
}

/** The errors that are more than Chromium's note of a failed request. */
export const ownErrors = (errors) => errors.filter((text) => !text.startsWith("Failed to load resource"));

/**
 * A loopback reverse proxy. `meddle(request, response)` may answer by itself and return true, return "lose" to have the
 * server's answer dropped along with the connection, or return a promise to hold the request until that resolves.
 */
export async function httpProxy(t, port, meddle) {
  const server = http.createServer(async (request, response) => {
    // Chromium itself would repeat a request that fails on a reused connection.
    response.shouldKeepAlive = false;
    const verdict = meddle(request, response);
    if (verdict === true) return;
    if (verdict instanceof Promise) await verdict;
    const { method, url: path, headers } = request;
    const upstream = http.request({ host: "127.0.0.1", port, method, path, headers, agent: false }, (answer) => {
      if (verdict === "lose") return answer.resume().on("end", () => response.destroy());
      answer.pipe(response.writeHead(answer.statusCode, { ...answer.headers, connection: "close" }));
    });
    request.pipe(upstream.on("error", () => response.destroy()));
    response.on("close", () => upstream.destroy());
  });
  t.after(() => server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}
