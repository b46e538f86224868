import { html, raw } from "hono/html";
import type { Uses } from "../gate/uses.ts";
import { randomHex } from "../lib/hex.ts";
import type { State } from "./browser/states.ts";
import { shellWord } from "./curl-line.ts";
import { STYLE } from "./style.ts";

/** HTML in which every value has been escaped. */
export type Markup = ReturnType<typeof html>;

/** What differs from page to page. */
export interface Page {
  title: string;
  main: Markup;
  footer?: Markup;
  script?: string;
  /** Rules that only this page needs. */
  style?: string;
  status?: number;
  /** The state that it begins in. Default: `ready`. */
  state?: State;
  /** Let a form's answer redirect to another site, which `form-action` would stop. */
  leavesSite?: boolean;
  /** Directives that only this page needs in its Content-Security-Policy. */
  allows?: string[];
}

/** What every page of a working link knows of it. */
export interface PageLink {
  link: string;
  needsPassword: boolean;
  uses: Uses;
}

const NONCE_BYTES = 16;

const ICONS = {
  drop: "M12 3c3 4 6.5 7.5 6.5 11.5a6.5 6.5 0 0 1-13 0C5.5 10.5 9 7 12 3z",
  up: "M12 16V4M7 9l5-5 5 5M5 20h14",
  down: "M12 4v12M7 11l5 5 5-5M5 20h14",
  onward: "M4 12h16M14 6l6 6-6 6",
  check: "M5 13l4.5 4.5L19 7",
  alert: "M12 5v9M12 19v.1",
  clock: "M12 7v5l3 2M12 2a10 10 0 1 0 .01 0",
  lock: "M5 11h14v10H5zM8 11V7a4 4 0 0 1 8 0v4",
  question: "M8 8.5a4 4 0 1 1 6 3.5c-1.3.7-2 1.5-2 3M12 19.5v.1",
};

const FAVICON = `data:image/svg+xml,${
  encodeURIComponent(
    `<svg xmlns='http://www.w3.org/2000/svg' viewBox='2 2 20 20'><path fill='#1199a8' d='${ICONS.drop}'/></svg>`,
  )
}`;

/** A decorative icon, hidden from screen readers. */
export function icon(name: keyof typeof ICONS, classes = "badge"): Markup {
  return html`
    <svg class="${classes}" viewBox="0 0 24 24" aria-hidden="true">
      <path d="${ICONS[name]}" />
    </svg>
  `;
}

/** The icons of a page that has states. Its state shows one: this one, a tick or a warning. */
export function badges(usual?: keyof typeof ICONS): Markup {
  const own = usual && icon(usual, "badge usual");
  return html`<div id="badges">${own}${icon("check", "badge good")}${icon("alert", "badge warn")}</div>`;
}

/** Says how often a link works, for as long as the page is `ready`. Nothing for one that has no end. */
export function usesNote({ left, strict }: Uses): Markup | false {
  const often = left === undefined ? "a limited number of times" : left > 1 ? `${left} more times` : "once";
  const broken = strict ? ", and a try that breaks off counts" : "";
  return left !== Infinity && html`<small id="uses">This link works ${often}${broken}.</small>`;
}

/** The curl line of a page, with what its script needs to put the browser's own address in. */
export function curlFooter(
  { link, needsPassword, before }: PageLink & { before?: Markup },
  flags: string[],
  suffix = "",
): Markup {
  const base = link.replace(/\/?$/, "/");
  const login = needsPassword ? ["-u", "USER"] : [];
  const command = ["curl", ...login, ...flags].map(shellWord).join(" ");
  const url = shellWord(base + suffix);
  const address = html`<span id="address" data-link="${base}" data-suffix="${suffix}">${url}</span>`;
  return html`
    <footer class="stack tight">
      <small>Or from a terminal</small>
      <div class="box"><code id="curl">${before}${command} ${address}</code></div>
    </footer>
  `;
}

function contentSecurityPolicy({ script, leavesSite, allows = [] }: Page, nonce: string): string {
  const directives = ["default-src 'none'", `style-src 'nonce-${nonce}'`];
  if (script) directives.push(`script-src 'nonce-${nonce}'`, "connect-src 'self'");
  directives.push("img-src data:", ...allows);
  if (!leavesSite) directives.push("form-action 'self'");
  directives.push("base-uri 'none'", "frame-ancestors 'none'");
  return directives.join("; ");
}

/** A whole page, which loads nothing and runs only its own script. */
export async function page(content: Page): Promise<Response> {
  const { title, main, footer, script, style = "", status = 200, state = "ready" } = content;
  const nonce = randomHex(NONCE_BYTES);
  const text = await html`
    <html lang="en">
      <head>
        <meta charset="utf-8">
        <meta name="viewport" content="width=device-width,initial-scale=1">
        <meta name="robots" content="noindex,nofollow">
        <title>${title} · pipedrop</title>
        <link rel="icon" href="${FAVICON}">
        ${raw(`<style nonce="${nonce}">${STYLE}${style}</style>`)}
      </head>
      <body data-state="${state}">
        <header>${icon("drop", "")}pipedrop</header>
        <main>${main}</main>
        ${footer}${script && raw(`<script nonce="${nonce}">${script}</script>`)}
      </body>
    </html>
  `;
  const unindented = String(text).replace(/^ +(?=<)/gm, "");
  return new Response(`<!doctype html>${unindented}`, {
    status,
    headers: {
      "content-type": "text/html; charset=utf-8",
      "content-security-policy": contentSecurityPolicy(content, nonce),
      "cache-control": "no-store",
      // Under no-referrer a form would post with `Origin: null`, which is refused.
      "referrer-policy": "same-origin",
      "x-content-type-options": "nosniff",
    },
  });
}
