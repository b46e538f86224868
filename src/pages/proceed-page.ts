import { html } from "hono/html";
import { PAGE } from "../http/page-query.ts";
import { DOWNLOAD_STYLE, downloadForm } from "./download-page.ts";
import { badges, page } from "./layout.ts";
import { PROCEED } from "./proceed.ts";
import { DOWNLOAD_SCRIPT } from "./scripts.generated.ts";

/** The page for a client that may be a link previewer. Its button repeats the request, marked as a person's. */
export function proceedPage(url: URL): Promise<Response> {
  const query = [...url.searchParams].filter(([name]) => name !== PROCEED && name !== PAGE);
  const fields = query.map(([name, value]) => html`<input type="hidden" name="${name}" value="${value}">`);
  return page({
    title: "Open this link",
    main: html`
      <div class="stack hero">
        ${badges("onward")}
        <h1 id="title" tabindex="-1">Open this link?</h1>
        <p id="uses" class="soft">It may work only once, so it waits until you ask.</p>
      </div>
      ${downloadForm("Continue", "Open again", "onward", fields)}
    `,
    script: DOWNLOAD_SCRIPT,
    style: DOWNLOAD_STYLE,
    leavesSite: true,
  });
}
