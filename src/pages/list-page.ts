import { html } from "hono/html";
import { printable } from "../lib/file-name.ts";
import { formatSize } from "../lib/format.ts";
import { type Landing, landingPage } from "./download-page.ts";
import { LIST_SCRIPT } from "./list.generated.ts";

/** A file that has a link of its own. */
export interface LinkedFile {
  name: string;
  size: number;
  href: string;
}

/** The whole row is the link's tap target, so that it is easy to hit on a phone. */
const LIST_STYLE = `
#members li{position:relative;flex-wrap:wrap;gap:0 .75rem;min-height:2.75rem}
#members a{flex:1;min-width:0;unicode-bidi:plaintext;text-align:left}
#members a::after{content:"";position:absolute;inset:0}
#members p:not(:empty){width:100%;text-align:left;text-wrap:wrap;font-size:.85rem;color:var(--soft)}
#members p:empty{display:none}
#members .done small{color:var(--good);font-weight:600}
#members .failed p{color:var(--bad)}
`.replace(/\n/g, "");

function filesText(count: number): string {
  return count === 1 ? "1 file" : `${count.toLocaleString("en")} files`;
}

/** With `download`, a tap does not cancel the previous one, as a second navigation would. */
function row({ name, size, href }: LinkedFile) {
  return html`<li><a href="${href}" download>${printable(name)}</a><small>${formatSize(size)}</small></li>`;
}

/** The landing page of an archive: its button, and under that the first of its `count` files. */
export function listPage(archive: Landing, files: LinkedFile[], count: number): Promise<Response> {
  const unlisted = count - files.length;
  const size = archive.size === undefined ? "" : `, ${formatSize(archive.size)}`;
  return landingPage(archive, {
    summary: filesText(count) + size,
    action: "Download all",
    below: html`
      <section class="stack tight">
        <h2>One at a time</h2>
        ${unlisted > 0 &&
          html`<small>These are the first ${filesText(files.length)}. The archive has them all.</small>`}
        <ul id="members" data-count="${count}">${files.map(row)}</ul>
      </section>
    `,
    script: LIST_SCRIPT,
    style: LIST_STYLE,
  });
}
