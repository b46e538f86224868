import { html, raw } from "hono/html";
import type { ManifestSupport } from "../http/receipt.ts";
import { formatLimit } from "../lib/format.ts";
import { curlUpload } from "./curl-line.ts";
import { badges, curlFooter, icon, type Markup, type Page, page, type PageLink, usesNote } from "./layout.ts";
import { UPLOAD_SCRIPT } from "./scripts.generated.ts";

/** A limit on the number of files that is this high is not worth stating. */
const UNSTATED_FILE_LIMIT = 10_000;

/** What the upload page says, and what its script must know. */
export interface UploadForm extends PageLink {
  field: string;
  maxSize?: number;
  maxFiles: number;
  manifests?: ManifestSupport;
  replies?: boolean;
}

/** Where the page of an encrypted link differs. */
interface UploadParts {
  /** What follows the title. It holds the element `status`. */
  intro: Markup;
  formAttrs: Markup;
  fieldAttrs: Markup;
}

/** The upload page. It is a plain form, which its script turns into resumable uploads. */
export function uploadPage(form: UploadForm): Promise<Response> {
  const content = uploadContent(form, {
    intro: raw('<p id="status" class="soft" role="status"></p>'),
    formAttrs: raw('method="post" enctype="multipart/form-data"'),
    // With autocomplete, Back would fill in the text that has just been sent.
    fieldAttrs: html`name="${form.field}" autocomplete="off"`,
  });
  return page({ ...content, footer: curlFooter(form, curlUpload(form.replies)), script: UPLOAD_SCRIPT });
}

/** The title and the form. */
export function uploadContent(form: UploadForm, { intro, formAttrs, fieldAttrs }: UploadParts): Page {
  const { maxSize = Infinity, maxFiles, manifests } = form;
  const features = manifests && (manifests === "bundles" ? "data-manifests data-bundles" : "data-manifests");
  const many = maxFiles > 1;
  const title = many ? "Send files" : "Send a file";
  const limits = describeLimits(maxFiles, maxSize);
  return {
    title,
    main: html`
      <div class="stack tight" id="top">
        ${badges()}
        <h1 id="title" tabindex="-1">${title}</h1>
        ${intro} ${usesNote(form.uses)}
      </div>
      <div id="total" class="stack tight" hidden>
        <progress id="bar" aria-label="All files"></progress>
        <small id="pace"></small>
      </div>
      <div id="results" class="stack" hidden></div>
      <form ${formAttrs} data-max-size="${maxSize}" data-max-files="${maxFiles}" ${features} ${form.replies &&
        "data-replies"}>
        <div id="zone" class="stack hero">
          ${icon("up")}
          <input id="files" type="file" ${fieldAttrs} aria-label="${many ? "Files" : "File"}" ${many && "multiple"}>
          <div id="choose" class="row" hidden>
            <button id="choose-files" type="button">${many ? "Choose files" : "Choose a file"}</button>
            ${many && html`<button id="choose-folder" type="button">Choose a folder</button>`}
          </div>
          <p id="hint" class="soft" hidden>or drop or paste ${many ? "them" : "it"} here</p>
          ${limits && html`<small>Up to ${limits}</small>`}
        </div>
        <ul id="list" aria-label="Files" tabindex="0" hidden></ul>
        <div id="writing" class="stack tight">
          <label for="text">Or send text</label>
          <textarea id="text" ${fieldAttrs} rows="3"></textarea>
        </div>
        <div id="dock" class="stack tight">
          <p id="alert" class="bad" role="alert"></p>
          <div id="actions" class="row">
            <button id="send" class="main" data-button>Send</button>
            <button id="retry" class="main" type="button" data-button hidden>Try again</button>
            <button id="cancel" type="button" data-button hidden>Cancel</button>
            <button id="more" type="button" data-button hidden>Send more</button>
          </div>
        </div>
      </form>
    `,
  };
}

/** `5 files, 10 MB each`; empty where there is no limit to state. */
function describeLimits(maxFiles: number, maxSize: number): string {
  const many = maxFiles > 1;
  const limits: string[] = [];
  if (many && maxFiles < UNSTATED_FILE_LIMIT) limits.push(`${maxFiles} files`);
  if (maxSize < Infinity) limits.push(many ? `${formatLimit(maxSize)} each` : formatLimit(maxSize));
  return limits.join(", ");
}
