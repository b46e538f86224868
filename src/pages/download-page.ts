import { html } from "hono/html";
import { PAGE } from "../http/page-query.ts";
import { printable } from "../lib/file-name.ts";
import { formatSize } from "../lib/format.ts";
import { randomHex } from "../lib/hex.ts";
import { curlDownload } from "./curl-line.ts";
import { badges, curlFooter, type Markup, type Page, page, type PageLink, usesNote } from "./layout.ts";
import { PROCEED } from "./proceed.ts";
import { DOWNLOAD_SCRIPT } from "./scripts.generated.ts";

/** What every landing page says of a download. */
export interface Landing extends PageLink {
  name: string;
  size?: number;
}

/** What differs from one kind of landing page to another. */
interface LandingParts extends Pick<Page, "script" | "style"> {
  /** Default: the size. */
  summary?: string;
  /** The main button's text. Default: Download. */
  action?: string;
  below?: Markup;
}

/** The landing page of a file: its name, its size and one button. */
export function downloadPage(file: Landing): Promise<Response> {
  return landingPage(file, {});
}

/** Not knowing how a download went is usual, and no reason for a warning. */
export const DOWNLOAD_STYLE = "[data-state=unconfirmed] #badges>svg.warn{display:none}" +
  "[data-state=unconfirmed] #badges>svg.usual{display:block}form:not(:has(button:not([hidden]))){display:none}";

/** The buttons of a download, and its messages. Without the script, the id lets a second press replace the first. */
export function downloadForm(action: string, again: string, id = "offer", fields?: Markup[]): Markup {
  return html`
    <p id="alert" class="bad hero" role="alert"></p>
    <p id="status" class="soft hero" role="status"></p>
    <form id="${id}">
      ${fields}<input type="hidden" name="${PAGE}" value="${randomHex(16)}">
      <button id="download" class="main" name="${PROCEED}" value="1" data-button>${action}</button>
      <button id="retry" class="main" data-button hidden>Try again</button>
      <button id="again" data-button hidden>${again}</button>
    </form>
  `;
}

/** A page that offers a download, with its curl line. */
export function landingPage(file: Landing, offer: LandingParts): Promise<Response> {
  const size = file.size === undefined ? "Size not known yet" : formatSize(file.size);
  const heading = printable(file.name);
  const { summary = size, action = "Download", below } = offer;
  const { script = DOWNLOAD_SCRIPT, style = "" } = offer;
  const { flags, suffix } = curlDownload(file.name);
  return page({
    title: heading,
    main: html`
      <div class="stack hero">
        ${badges("down")}
        <h1 id="title" tabindex="-1"><bdi>${heading}</bdi></h1>
        <p class="soft">${summary}</p>
        ${usesNote(file.uses)}
      </div>
      ${downloadForm(action, "Download again")}${below}
    `,
    footer: curlFooter(file, flags, suffix),
    script,
    style: DOWNLOAD_STYLE + style,
  });
}
