// One way to drive Chromium, Firefox and WebKit. Whoever uses it calls `moveIntoNamespace(HOST)` first, since only
// Chromium can be told to reach nothing but loopback.
import assert from "node:assert/strict";
import { join } from "node:path";
import process from "node:process";
import { after, describe, it } from "node:test";
import puppeteer from "puppeteer-core";
import { launchBrowser } from "./browser.js";
import { eventually, scratch } from "./data.js";
import { afterLastTap, noteTap } from "./double-tap.js";
import { lacksNamespaces } from "./namespace.js";
import { lacks, which } from "./needs.js";
import { openWebKit } from "./webkit.js";

const PHONE = { width: 390, height: 760 };
/** As WebDriver spells it. */
const CONTROL_KEY = "\uE009";
const CONTROLS = `[...document.querySelectorAll("a, button")].filter((control) => control.checkVisibility())`;

const centreOf = (selector) =>
  `(() => {
    const target = document.querySelector(${JSON.stringify(selector)});
    target.scrollIntoView({ block: "nearest" });
    const { x, y, width, height } = target.getBoundingClientRect();
    return { x: Math.round(x + width / 2), y: Math.round(y + height / 2) };
  })()`;

/** What Playwright and Puppeteer do alike. */
function drive(page) {
  page.on("dialog", (dialog) => dialog.accept());
  return {
    evaluate: (code) => page.evaluate(code),
    navigate: (url) => page.goto(url),
    refresh: () => page.reload(),
    click: (selector) => page.click(selector),
    type: (selector, text) => page.type(selector, text),
    back: () => page.evaluate("history.back()"),
    async doubleTap(selector) {
      const { x, y } = await page.evaluate(centreOf(selector));
      await page.mouse.click(x, y);
      await page.mouse.click(x, y);
    },
  };
}

async function chromium(t) {
  const browser = await launchBrowser();
  t.after(() => browser.close());
  const page = await browser.newPage({ viewport: PHONE });
  const downloads = scratch();
  // A download that fails leaves no file.
  page.on("download", (download) => download.saveAs(join(downloads, download.suggestedFilename())).catch(() => {}));
  return {
    downloads,
    ...drive(page),
    paste: (selector) => page.press(selector, "Control+v"),
    choose: (selector, paths) => page.setInputFiles(selector, paths),
  };
}

async function firefox(t, options) {
  const downloads = scratch();
  const browser = await puppeteer.launch({
    browser: "firefox",
    executablePath: which("firefox-esr"),
    defaultViewport: PHONE,
    env: { ...process.env, HOME: scratch() },
    extraPrefsFirefox: {
      "browser.download.dir": downloads,
      "browser.download.folderList": 2,
      "browser.download.alwaysOpenPanel": false,
      "network.proxy.type": 0,
    },
    ...options,
  });
  t.after(() => browser.close());
  const [page] = await browser.pages();
  return {
    downloads,
    ...drive(page),
    async paste(selector) {
      await page.focus(selector);
      await page.keyboard.down("Control");
      await page.keyboard.press("v");
      await page.keyboard.up("Control");
    },
    choose: async (selector, paths) => (await page.$(selector)).uploadFile(...paths),
  };
}

async function webKit(t) {
  const command = await openWebKit(t);
  const evaluate = (code) => command("execute/sync", { script: `return ${code}`, args: [] });

  async function tell(selector, action, body) {
    const [id] = Object.values(await command("element", { using: "css selector", value: selector }));
    await command(`element/${id}/${action}`, body);
  }

  async function load(action, body) {
    await evaluate("document.isOld = true");
    await command(action, body);
    await eventually(() => evaluate("!document.isOld && document.readyState === 'complete'").catch(() => false));
  }

  // It has no `downloads`: its browser asks where to save in a dialog that WebDriver cannot answer.
  return {
    evaluate,
    navigate: (url) => load("url", { url }),
    refresh: () => load("refresh"),
    click: (selector) => tell(selector, "click"),
    type: (selector, text) => tell(selector, "value", { text }),
    back: () => evaluate("history.back()"),
    async doubleTap(selector) {
      const tap = [{ type: "pointerDown", button: 0 }, { type: "pointerUp", button: 0 }];
      const actions = [{ type: "pointerMove", ...await evaluate(centreOf(selector)) }, ...tap, ...tap];
      await command("actions", { actions: [{ type: "pointer", id: "finger", actions }] });
    },
    paste: (selector) => tell(selector, "value", { text: `${CONTROL_KEY}v` }),
    choose: (selector, paths) => tell(selector, "value", { text: paths.join("\n") }),
  };
}

/** Adds what is the same in every engine. */
function tabOf(driver) {
  const { evaluate } = driver;

  async function click(selector) {
    await afterLastTap(driver);
    await driver.click(selector);
    noteTap(driver);
  }

  /** Waits until the page's text, as it is shown, includes this. */
  async function shows(wanted) {
    let text = "";
    async function isShown() {
      // Between two pages there is nothing to ask.
      text = await evaluate("document.body.innerText").catch(String);
      return text.includes(wanted);
    }
    await eventually(isShown, 60_000).catch(() => assert.fail(`The page never showed "${wanted}":\n${text}`));
  }

  /** Clicks the first visible button or link with exactly this text. */
  async function press(label) {
    const mark = `pressed-${crypto.randomUUID()}`;
    const isFound = await evaluate(`${CONTROLS}
      .find((control) => control.textContent.trim() === ${JSON.stringify(label)})?.toggleAttribute("${mark}")`);
    assert.ok(isFound, `The page has no button or link "${label}"`);
    await click(`[${mark}]`);
  }

  const controls = () => evaluate(`${CONTROLS}.map((control) => control.textContent.trim())`);

  /** These browsers cannot all be taken offline, so the page is told that it is. The test cuts its connections. */
  const setOffline = (isOffline) =>
    evaluate(`(() => {
      Object.defineProperty(navigator, "onLine", { value: ${!isOffline}, configurable: true });
      dispatchEvent(new Event("${isOffline ? "offline" : "online"}"));
    })()`);

  return { ...driver, setOffline, click, shows, press, controls };
}

/**
 * `open(t)` starts the browser, until `t` ends, and gives its one tab, which agrees to leave any page. `evaluate` takes
 * an expression; `click`, `doubleTap`, `paste` and `choose` a CSS selector. `downloads` is the folder that it saves to.
 */
export const ENGINES = [
  { name: "Chromium", programs: ["chromium"], open: (t) => chromium(t).then(tabOf) },
  { name: "Firefox", programs: ["firefox-esr"], open: (t, options) => firefox(t, options).then(tabOf) },
  { name: "WebKit", programs: ["WebKitWebDriver", "Xvfb"], open: (t) => webKit(t).then(tabOf) },
];

/** Defines a test in this engine for each `[title, body]`. They share one tab, which `body` gets after its context. */
export function inOneTab({ name, programs, open }, cases, options) {
  describe(name, () => {
    const endings = [];
    let tab;
    after(async () => {
      for (const end of endings.reverse()) await end();
    });
    for (const [title, body] of cases) {
      it(title, { timeout: 120_000 }, async (t) => {
        if (lacks(t, ...programs) || lacksNamespaces(t)) return;
        tab ??= open({ after: (end) => endings.push(end) }, options);
        await body(t, await tab);
      });
    }
  });
}
