import { html } from "hono/html";
import { printable } from "../lib/file-name.ts";
import { formatSize } from "../lib/format.ts";
import { curlDownload, shellWord } from "./curl-line.ts";
import { inlineScript } from "./inline-script.ts";
import { curlFooter, icon, page } from "./layout.ts";
import { PROCEED } from "./proceed.ts";
import { adoptLink, byId, copyButton, element, type PageKit } from "./browser/dom.ts";

function start(kit: PageKit): void {
  kit.adoptLink(kit);
  document.forms[0]!.addEventListener("submit", () => {
    kit.byId("status").textContent = "Look for the file in your browser's downloads.";
  });
}

/** The landing page of a file: its name, its size and one button. */
export function downloadPage(
  file: { name: string; size?: number; link: string; needsPassword: boolean },
): Promise<Response> {
  const name = printable(file.name);
  const { flags, suffix } = curlDownload(file.name);
  return page({
    title: name,
    main: html`
      <div class="stack hero">
        ${icon("down")}
        <h1><bdi>${name}</bdi></h1>
        <p class="soft">${file.size === undefined ? "Size not known yet" : formatSize(file.size)}</p>
      </div>
      <form><button class="main" name="${PROCEED}" value="1">Download</button></form>
      <p id="status" class="soft hero" role="status"></p>
    `,
    footer: curlFooter(file, flags, suffix),
    script: inlineScript(start, { adoptLink, byId, copyButton, element, shellWord }),
  });
}
