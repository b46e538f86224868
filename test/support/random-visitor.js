// A person who does anything at all to a page in Chromium, on a network that does too.
import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import { eventually } from "./data.js";
import { afterLastTap, noteTap } from "./double-tap.js";
import { faultyNetwork } from "./faulty-network.js";

const RESTING = ["ready", "done", "failed", "gone", "unconfirmed"];
const CONTROLS = "main button:visible, main a:visible";

/** Has a page's timers run `factor` times as fast. Call it before the page is loaded. */
export const hurried = (page, factor = 10) =>
  page.addInitScript((factor) => {
    const { setTimeout } = globalThis;
    globalThis.endHurry = () => factor = 1;
    globalThis.setTimeout = (callback, ms = 0) => setTimeout(callback, ms / factor);
  }, factor);

/** Back to real time, before a step that must succeed. A hurried page gives a busy machine too little time to answer. */
export const endHurry = (page) => page.evaluate("endHurry()");

/** What the page shows. Its `state` is null for a page that has none, such as the browser's own error page. */
export function shownOn(page) {
  return page.evaluate(() => ({
    state: document.body.dataset.state ?? null,
    text: document.body.innerText,
    controls: [...document.querySelectorAll("main button, main a")].filter((control) => control.checkVisibility())
      .map((control) => control.textContent.trim()),
  }));
}

/** A load on a silent connection never ends, and a page cannot be asked anything meanwhile. A person would stop it. */
async function stopEndlessLoads(page) {
  const session = await page.context().newCDPSession(page);
  page.on("request", async (request) => {
    if (!request.isNavigationRequest()) return;
    const isLate = await Promise.race([request.response().catch(() => {}), setTimeout(3000, true)]) === true;
    if (isLate) session.send("Page.stopLoading").catch(() => {});
  });
}

/**
 * Takes `steps` random steps. After some of them, and after the last, it waits for the page to rest, asserts that there
 * is a way forward or a plain end, and calls `check` with what is shown. Gives the last of that.
 *
 * - `server` is from `start`, and is killed in some visits. `rate` is the network's, in bytes a second.
 * - `open(port, prepare)` gives a tab at that port, and passes `prepare` on to `visit`.
 * - `use(page)` gives a ready page what it needs before a tap, such as files.
 * - `rests(shown)` says whether the page rests, if that is not told by its state alone.
 */
export async function visitAtRandom(t, random, options) {
  const { server, open, use, check, steps = 8, rate = 4_000_000 } = options;
  const { rests = ({ state }) => state === null || RESTING.includes(state) } = options;
  const network = await faultyNetwork(t, server.port, { rate });
  const { page, context } = await open(network.port, hurried);
  page.on("dialog", (dialog) => dialog.accept().catch(() => {}));
  await stopEndlessLoads(page);
  const link = page.url();
  const trail = [];

  /** The main button more often than others, since that is what moves bytes. */
  async function tap(count) {
    if ((await shownOn(page)).state === "ready") await use?.(page, random);
    await afterLastTap(page);
    const main = await page.locator("main .main:visible").all();
    const controls = main.length > 0 && random(3) > 0 ? main : await page.locator(CONTROLS).all();
    if (controls.length === 0) return;
    const control = random.pick(controls);
    trail.push(`"${(await control.textContent({ timeout: 500 })).trim()}"`);
    await control.scrollIntoViewIfNeeded({ timeout: 500 });
    const { x, y, width, height } = await control.boundingBox({ timeout: 500 });
    for (let nth = 0; nth < count; nth++) {
      await page.mouse.click(x + width / 2, y + height / 2);
      noteTap(page);
      if (nth + 1 < count) await setTimeout(20 + random(100));
    }
  }

  const actions = {
    tap: () => tap(1),
    doubleTap: () => tap(2),
    reload: () => page.reload({ timeout: 3000 }),
    async back() {
      await page.goto("about:blank");
      await page.goBack({ timeout: 3000 });
    },
    cut: () => network.cut(),
    silence: () => network.silence(),
    async offline() {
      await context.setOffline(true);
      network.cut();
      await setTimeout(random(600));
      await context.setOffline(false);
    },
    end: () => server.child.kill(random.pick(["SIGINT", "SIGKILL"])),
  };
  const usual = ["tap", "tap", "tap", "doubleTap", "doubleTap", "reload", "back", "cut", "silence", "offline"];

  async function rest(tries = 3) {
    let shown;
    async function isAtRest() {
      const before = await shownOn(page).catch(() => undefined);
      await setTimeout(150);
      shown = await shownOn(page).catch(() => undefined);
      return before && shown?.text === before.text && rests(shown);
    }
    await eventually(isAtRest, 60_000).catch(() => assert.fail(`The page does not rest:\n${shown?.text}`));
    const isEnd = [null, "done", "gone", "unconfirmed"].includes(shown.state);
    assert.ok(isEnd || shown.controls.length > 0, `There is no way forward:\n${shown.text}`);
    try {
      await check(shown, page);
    } catch (error) {
      // A page that has gone meanwhile was not at rest. Chromium reloads its error page once the network is back.
      if (/Execution context was destroyed/.test(error.message) && tries > 1) return await rest(tries - 1);
      throw error;
    }
    return shown;
  }

  const endsAt = random(3) === 0 ? random(steps) : -1;
  try {
    for (let step = 0; step < steps; step++) {
      const name = step === endsAt ? "end" : step === 0 ? random.pick(["tap", "doubleTap"]) : random.pick(usual);
      trail.push(name);
      // A person who has got the browser's error page opens the link again.
      if (!await shownOn(page).then(({ state }) => state, () => true)) await page.goto(link).catch(() => {});
      // A control may go while it is being tapped, and a reload fails once the command has ended.
      await Promise.resolve().then(actions[name]).catch(() => {});
      await setTimeout(random(400));
      if (random(4) === 0) await rest();
    }
    return await rest();
  } catch (cause) {
    throw new Error(`after ${trail.join(" ")}`, { cause });
  }
}
