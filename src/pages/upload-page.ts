import { html } from "hono/html";
import { formatSize } from "../lib/format.ts";
import { inlineScript } from "./inline-script.ts";
import { curlFooter, icon, page } from "./layout.ts";
import { UPLOAD_KIT } from "./browser/kit.ts";
import { uploadForm } from "./browser/upload-form.ts";

let script: string | undefined;

/** The upload page. It is a plain form, which its script turns into resumable uploads. */
export function uploadPage(
  form: { field: string; maxSize?: number; maxFiles: number; link: string; needsPassword: boolean },
): Promise<Response> {
  const { field, maxSize = Infinity, maxFiles } = form;
  const many = maxFiles > 1;
  const title = many ? "Send files" : "Send a file";
  const limits = [
    many && maxFiles < 10_000 && `${maxFiles} files`,
    maxSize < Infinity && `${formatSize(maxSize)}${many ? " each" : ""}`,
  ].filter(Boolean).join(", ");
  return page({
    title,
    main: html`
      <div class="stack tight" id="top">
        ${icon("check", "badge good")}${icon("alert", "badge warn")}
        <h1 id="title" tabindex="-1">${title}</h1>
        <p id="status" class="soft" role="status"></p>
      </div>
      <div id="total" class="stack tight" hidden>
        <progress id="bar" aria-label="All files"></progress>
        <small id="pace"></small>
      </div>
      <div id="results" class="stack" hidden></div>
      <form method="post" enctype="multipart/form-data" data-max-size="${maxSize}" data-max-files="${maxFiles}">
        <div id="zone" class="stack hero">
          ${icon("up")}
          <input id="files" type="file" name="${field}" aria-label="${many ? "Files" : "File"}" ${many && "multiple"}>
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
          <textarea id="text" name="${field}" rows="3"></textarea>
        </div>
        <p id="alert" class="bad" role="alert"></p>
        <button id="send" class="main">Send</button>
        <div id="actions" class="row" hidden>
          <button id="retry" class="main" type="button">Try again</button>
          <button id="cancel" type="button">Cancel</button>
          <button id="more" type="button">Send more</button>
        </div>
      </form>
    `,
    footer: curlFooter(form, ["-T", "FILE"]),
    script: script ??= inlineScript(uploadForm, UPLOAD_KIT),
  });
}
