/** What the pages that read the content themselves have in common: the text page, and an encrypted link's. */
import { html } from "hono/html";
import { type Markup, type PageLink, usesNote } from "./layout.ts";
import { PROCEED } from "./proceed.ts";
import { SHOW } from "./queries.ts";

/** What spends a link: the page's receipt, the start of a transfer, or the delivery of its last byte. */
export type SpentBy = "receipt" | "start" | "delivery";

export interface ReaderLink extends PageLink {
  spentBy: SpentBy;
}

interface ReaderParts {
  badges: Markup;
  heading: string;
  summary: string;
  /** The buttons that work without JavaScript. */
  buttons: ("show" | "download")[];
  /** The name under which the content is saved. */
  name?: string;
  /** An encrypted link's note, and the path of its script. */
  note?: string;
  script?: string;
  /** What comes between the words and the buttons. */
  middle?: Markup;
}

/** The rules for {@link readerContent}. */
export const READER_STYLE: string = `
#text{display:block;max-height:32vh;overflow:auto;white-space:pre-wrap;unicode-bidi:plaintext;tab-size:4;
font:1rem/1.5 ui-monospace,Menlo,Consolas,monospace}
#save,#again{align-self:center;padding:.4rem}
#alert{color:var(--bad)}[data-state=ready] #alert{color:var(--warn)}
`.replace(/\n/g, "");

export function readerContent({ uses, spentBy }: ReaderLink, parts: ReaderParts): Markup {
  const { badges, heading, summary, buttons, name, note, script, middle } = parts;
  const unless = (isShown: boolean) => isShown ? "" : "hidden";
  return html`
    <div class="stack hero">
      ${badges}
      <h1 id="title" tabindex="-1"><bdi id="name">${heading}</bdi></h1>
      <p id="summary" class="soft">${summary}</p>
      ${usesNote(uses)}
    </div>
    <p id="alert" class="hero" role="alert"></p>
    <p id="status" class="soft hero" role="status" data-script="${script}"></p>
    ${middle}
    <div id="shown" class="stack" hidden>
      <pre id="text" class="box" tabindex="0" translate="no"></pre>
      <a id="save" download="${name}">Save as a file</a>
    </div>
    <form data-spent-by="${spentBy}" data-left="${uses.left}" data-note="${note}" ${unless(buttons.length > 0)}>
      <button id="show" class="main" name="${PROCEED}" value="${SHOW}" data-button>Show</button>
      <button id="download" name="${PROCEED}" value="1" data-button ${unless(
        buttons.includes("download"),
      )}>Download</button>
      <button id="cancel" data-button hidden>Cancel</button>
      <button id="retry" data-button hidden>Try again</button>
      <button id="tell" data-button hidden>Tell the sender</button>
      <button id="have" data-button hidden>I have the file</button>
    </form>
    <a id="again" download="${name}" data-button hidden>Save it again</a>
  `;
}
