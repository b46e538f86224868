import { html } from "hono/html";
import { printable } from "../lib/file-name.ts";
import { formatSize } from "../lib/format.ts";
import { icon, type Markup, page } from "./layout.ts";

/** Bytes of names that one list may take, which keeps the page small whatever was sent. */
const LIST_BUDGET = 10_000;

/** A text field is reported by its name, which on the upload page is "file". */
const OWN_TEXT = "The text, which is saved only when no file is chosen";

/** The answer to a plain form: what was not stored, and then what was. */
export function receiptPage(
  { files, skipped }: { files: { name: string; size: number }[]; skipped: string[] },
): Promise<Response> {
  const total = formatSize(files.reduce((sum, { size }) => sum + size, 0));
  const isWhole = skipped.length === 0;
  const title = isWhole ? "Sent" : "Not everything was saved";
  const notSaved = !isWhole && html`
    <h2 class="warn">Not saved</h2>
    ${list(skipped.map((name) => ({ name: name === "file" ? OWN_TEXT : name })))}
    <h2>Saved</h2>
  `;
  return page({
    title,
    state: isWhole ? "done" : "failed",
    main: html`
      <div class="stack hero">
        ${isWhole ? icon("check", "badge good") : icon("alert", "badge warn")}
        <h1>${title}</h1>
        <p class="soft">
          Saved ${files.length} ${files.length === 1 ? "file" : "files"}, ${total}. ${isWhole &&
            "You can close this page."}
          Reloading would send everything again.
        </p>
      </div>
      ${notSaved}${list(files)}
    `,
  });
}

function list(entries: { name: string; size?: number }[]): Markup {
  const rows: Markup[] = [];
  let used = 0;
  for (const { name, size } of entries) {
    const detail = size !== undefined && html`<small>${formatSize(size)}</small>`;
    const row = html`
      <li>
        <div><bdi>${printable(name)}</bdi>${detail}</div>
      </li>
    `;
    used += new TextEncoder().encode(String(row)).length;
    if (used > LIST_BUDGET) break;
    rows.push(row);
  }
  const more = entries.length - rows.length;
  return html`<ul>${rows}${more > 0 && html`<li class="soft">and ${more} more</li>`}</ul>`;
}
