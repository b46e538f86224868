import { html } from "hono/html";
import { icon, page } from "./layout.ts";
import { PROCEED } from "./proceed.ts";
import { PROCEED_SCRIPT } from "./scripts.generated.ts";

/** The page for a client that may be a link previewer. Its button repeats the request, marked as a person's. */
export function proceedPage(url: URL): Promise<Response> {
  const query = [...url.searchParams].filter(([name]) => name !== PROCEED);
  const fields = query.map(([name, value]) => html`<input type="hidden" name="${name}" value="${value}">`);
  return page({
    title: "Open this link",
    main: html`
      <div class="stack hero">
        ${icon("onward")}
        <h1>Open this link?</h1>
        <p class="soft">It may work only once, so it waits until you ask.</p>
      </div>
      <form>${fields}<button class="main" name="${PROCEED}" value="1">Continue</button></form>
    `,
    script: PROCEED_SCRIPT,
    leavesSite: true,
  });
}
