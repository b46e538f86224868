import { createRequire } from "node:module";
import { chromium } from "playwright-core";
import { which } from "./needs.js";

/** Mapped to loopback. Unlike localhost it is no secure origin, just as an address on a LAN is none. */
export const HOST = "pipedrop.test";

/** A loopback link as a phone on the LAN would see it, optionally through another port. */
export function lanUrl(link, port) {
  return Object.assign(new URL(link), { hostname: HOST }, port && { port }).href;
}

/** Launches the `chromium` on PATH, which can reach nothing but loopback. Check `lacks(t, "chromium")` first. */
export function launchBrowser() {
  return chromium.launch({
    executablePath: which("chromium"),
    args: [
      "--disable-background-networking",
      "--disable-component-update",
      "--no-proxy-server",
      `--host-resolver-rules=MAP ${HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost`,
    ],
  });
}

/**
 * Closes a page, or a context with all its pages. Chromium forgets that it was asked to close a tab if a navigation
 * commits meanwhile (https://crbug.com/536385539), and Playwright then waits for ever. So this asks again.
 */
export async function close(pageOrContext) {
  async function askAgain(page) {
    const devtools = await page.context().newCDPSession(page);
    const { targetInfo: { targetId } } = await devtools.send("Target.getTargetInfo");
    await devtools.send("Target.closeTarget", { targetId });
  }
  const pages = pageOrContext.pages?.() ?? [pageOrContext];
  const reminder = setInterval(() => Promise.allSettled(pages.map(askAgain)), 1000);
  await pageOrContext.close().finally(() => clearInterval(reminder));
}

/**
 * A page in a new context with these Playwright options, closed when the test ends. `errors` collects console errors
 * and uncaught exceptions; Chromium logs each failed request as one, starting with "Failed to load resource".
 */
export async function openPage(t, browser, options = {}) {
  const context = await browser.newContext(options);
  t.after(() => close(context));
  context.setDefaultTimeout(60_000);
  const page = await context.newPage();
  // The first listener turns interception on, without waiting. Left until a test needs it, a key press can come first.
  page.on("filechooser", () => {});
  const errors = [];
  page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
  page.on("pageerror", (error) => errors.push(String(error)));
  return { page, context, errors };
}

/** What axe-core finds on the page as it now stands, one line a rule. */
export async function accessibilityFindings(page) {
  const { source } = createRequire(import.meta.url)("axe-core");
  await page.evaluate(`(() => { ${source}\n})()`);
  const { violations } = await page.evaluate("axe.run({ preload: false }).then(({ violations }) => ({ violations }))");
  return violations.map(({ id, impact, nodes }) => `${id} (${impact}): ${nodes.map(({ target }) => target)}`);
}
