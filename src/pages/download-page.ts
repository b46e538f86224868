import { html } from "hono/html";
import { printable } from "../lib/file-name.ts";
import { formatSize } from "../lib/format.ts";
import { curlDownload } from "./curl-line.ts";
import { curlFooter, icon, page } from "./layout.ts";
import { PROCEED } from "./proceed.ts";
import { DOWNLOAD_SCRIPT } from "./scripts.generated.ts";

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
    script: DOWNLOAD_SCRIPT,
  });
}
