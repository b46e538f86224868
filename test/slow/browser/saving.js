// A tab in Chromium for the pages that save the content themselves. Loopback is a secure origin, and `lanUrl` is none.
import { after } from "node:test";
import { launchBrowser, openPage } from "../../support/browser.js";

let browser;
after(async () => (await browser)?.close());

/**
 * A picker whose file is a real one, in the origin's private folder. The dialog itself cannot be driven. As the
 * specification has it, a file that exists is emptied.
 */
function standInPicker() {
  globalThis.showSaveFilePicker = async ({ suggestedName }) => {
    if (globalThis.dismissesAfter !== undefined) {
      await new Promise((resolve) => setTimeout(resolve, globalThis.dismissesAfter));
      throw new DOMException("The user aborted a request.", "AbortError");
    }
    const file = await (await navigator.storage.getDirectory()).getFileHandle(suggestedName, { create: true });
    await (await file.createWritable()).close();
    return file;
  };
}

/** The hashes of the files that were picked. */
export function pickedFiles(page) {
  return page.evaluate(async () => {
    const hashes = {};
    for await (const [name, file] of await navigator.storage.getDirectory()) {
      if (name.endsWith(".crswap")) continue;
      const digest = await crypto.subtle.digest("SHA-256", await (await file.getFile()).arrayBuffer());
      hashes[name] = new Uint8Array(digest).toHex();
    }
    return hashes;
  });
}

/** Opens a link in a phone's width. `downloads` are those that the browser has begun. `prepare` gets the page first. */
export async function open(t, link, { picker = false, prepare, ...options } = {}) {
  const tab = await openPage(t, await (browser ??= launchBrowser()), {
    viewport: { width: 360, height: 700 },
    ...options,
  });
  const downloads = [];
  tab.page.on("download", (download) => downloads.push(download));
  await tab.context.addInitScript(picker ? standInPicker : "delete globalThis.showSaveFilePicker");
  await prepare?.(tab.page);
  await tab.page.goto(link);
  return { ...tab, downloads };
}

export const says = (page, text) => page.locator("main").getByText(text).waitFor();
export const buttons = (page) => page.locator("main").getByRole("button").allTextContents();
export const reaches = (page, state) => page.locator(`body[data-state=${state}]`).waitFor();
