import assert from "node:assert/strict";
import { after, it } from "node:test";
import { accessibilityFindings, lanUrl, launchBrowser, openPage } from "../../support/browser.js";
import { afterLastTap, noteTap } from "../../support/double-tap.js";
import { lacks } from "../../support/needs.js";
import { reverseProxy } from "../../support/reverse-proxy.js";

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

/** Presses a button, and not so soon after the last press that the page takes the two for a double tap. */
export async function press(page, name) {
  await afterLastTap(page);
  await page.getByRole("button", { name }).click();
  noteTap(page);
}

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

/** Has the upload page send as it does to a server that takes no manifests, such as a Worker. */
export const withoutManifests = (page) =>
  page.addInitScript(() => {
    const strip = () => document.forms[0]?.removeAttribute("data-manifests");
    new MutationObserver(strip).observe(document, { childList: true, subtree: true });
  });

/** The errors that are more than Chromium's note of a failed request. */
export const ownErrors = (errors) => errors.filter((text) => !text.startsWith("Failed to load resource"));

/** A `reverseProxy` that closes each connection, since Chromium repeats a request that fails on a reused one. */
export function httpProxy(t, port, meddle) {
  return reverseProxy(t, port, (request, response) => {
    response.shouldKeepAlive = false;
    return meddle(request, response);
  });
}
