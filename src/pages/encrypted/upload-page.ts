import { html, raw } from "hono/html";
import { curlFooter, icon, page } from "../layout.ts";
import { uploadContent, type UploadForm } from "../upload-page.ts";
import { encryptingLine } from "./age-line.ts";
import { LOADER_SCRIPT } from "./loader.generated.ts";
import { UPLOAD_SCRIPT_PATH } from "./paths.ts";

const STYLE = "#sealed{display:flex;gap:.35rem;align-items:center}#sealed svg{flex:none;width:1.1rem;height:1.1rem}";

/**
 * The upload page of an encrypted link. Only its script can send anything: the form is hidden until that has a key, its
 * fields have no names, and the browser may not submit it.
 */
export async function encryptedUploadPage(form: UploadForm): Promise<Response> {
  const content = uploadContent(form, {
    intro: html`
      <small id="sealed">${icon("lock", "")}End-to-end encrypted</small>
      <p id="status" class="soft" role="status" data-script="${UPLOAD_SCRIPT_PATH}"></p>
      <noscript>
        <p>This page needs JavaScript to encrypt. In the line below, KEY is the part of the link after #.</p>
      </noscript>
    `,
    formAttrs: raw("hidden"),
    // A browser may keep what was typed on its disk, or send it away to have the spelling checked.
    fieldAttrs: raw('autocomplete="off" spellcheck="false"'),
  });
  const before = html`<span id="age">${encryptingLine("", "KEY")}</span>`;
  const footer = curlFooter({ ...form, before }, ["-fT", "-"]);
  const response = await page({ ...content, footer, style: STYLE, script: LOADER_SCRIPT });
  // A browser enforces each of several policies.
  response.headers.append("content-security-policy", "form-action 'none'");
  return response;
}
