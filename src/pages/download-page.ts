import { html } from "hono/html";
import { printable } from "../lib/file-name.ts";
import { formatSize } from "../lib/format.ts";
import { curlDownload } from "./curl-line.ts";
import { curlFooter, icon, type Markup, type Page, page, type PageLink, usesNote } from "./layout.ts";
import { PROCEED } from "./proceed.ts";
import { DOWNLOAD_SCRIPT } from "./scripts.generated.ts";

/** What every landing page says of a download. */
export interface Landing extends PageLink {
  name: string;
  size?: number;
}

/** What differs from one kind of landing page to another. */
interface LandingParts extends Pick<Page, "script" | "style"> {
  /** Default: the name. */
  heading?: string;
  /** Default: the size. */
  summary?: string;
  buttons: Markup;
  below?: Markup;
}

/** The landing page of a file: its name, its size and one button. */
export function downloadPage(file: Landing): Promise<Response> {
  return landingPage(file, { buttons: html`<button class="main" name="${PROCEED}" value="1">Download</button>` });
}

/** A page that offers a download, with its curl line. */
export function landingPage(file: Landing, offer: LandingParts): Promise<Response> {
  const size = file.size === undefined ? "Size not known yet" : formatSize(file.size);
  const { heading = printable(file.name), summary = size, buttons, below, script = DOWNLOAD_SCRIPT, style } = offer;
  const { flags, suffix } = curlDownload(file.name);
  return page({
    title: heading,
    main: html`
      <div class="stack hero">
        ${icon("down")}
        <h1><bdi>${heading}</bdi></h1>
        <p class="soft">${summary}</p>
        ${usesNote(file.uses)}
      </div>
      <form>${buttons}</form>
      <p id="status" class="soft hero" role="status"></p>
      ${below}
    `,
    footer: curlFooter(file, flags, suffix),
    script,
    style,
  });
}
