import { html } from "hono/html";
import { inlineScript } from "./inline-script.ts";
import { icon, page } from "./layout.ts";
import { PROCEED } from "./proceed.ts";

/** A form spells a query anew, `?a%20b` as `?a+b=`, and a program may tell the difference. */
function keepQuery(): void {
  const button = document.querySelector("button")!;
  button.addEventListener("click", (event) => {
    event.preventDefault();
    location.assign(`${location.search ? `${location.search}&` : "?"}${button.name}=1`);
  });
}

/** The page for what may be a link previewer: a button that repeats the request as a person's. */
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
    script: inlineScript(keepQuery, {}),
    leavesSite: true,
  });
}
