import { html } from "hono/html";
import { ENCRYPTED_NAME } from "../../age/format.ts";
import { formatSize } from "../../lib/format.ts";
import { icon, type Markup, page, type PageLink, usesNote } from "../layout.ts";
import { shownText, TEXT_STYLE } from "../shown-text.ts";
import { UNNAMED_TEXT } from "../text-words.ts";
import { downloadLines } from "./download-lines.ts";
import { LOADER_SCRIPT } from "./loader.generated.ts";
import { DOWNLOAD_SCRIPT_PATH } from "./paths.ts";

/** What the server knows of an encrypted download. */
interface EncryptedLanding extends PageLink {
  /** Bytes of plaintext, where they are known. */
  size?: number;
  note: string;
}

const TITLE = "Encrypted file";

const STYLE = `
#badges.locked>.plain,#badges.success>.good,#badges.warning>.warn{display:block}
#alert{color:var(--bad)}#pace{text-align:center}#again{align-self:center;padding:.4rem}
`.replace(/\n/g, "");

/** The landing page of an encrypted download. It does not know the file's name, which its script decrypts. */
export function encryptedDownloadPage(file: EncryptedLanding): Promise<Response> {
  const { size } = file;
  return page({
    title: TITLE,
    main: html`
      <div class="stack hero">
        <div id="badges" class="locked">
          ${icon("lock", "badge plain")}${icon("check", "badge good")}${icon("alert", "badge warn")}
        </div>
        <h1 id="title" tabindex="-1"><bdi id="name">${TITLE}</bdi></h1>
        <p id="summary" class="soft">
          ${size === undefined ? "Size not known yet" : formatSize(size)} · end-to-end encrypted
        </p>
        ${usesNote(file.uses)}
      </div>
      <noscript>
        <p class="hero">
          This page needs JavaScript to decrypt the file. Without it, use a command below. KEY is the part of the link
          from AGE-SECRET-KEY up to the next slash.
        </p>
      </noscript>
      <p id="alert" class="hero" role="alert"></p>
      <div id="total" class="stack tight" hidden>
        <progress id="bar" aria-label="Downloaded"></progress>
        <small id="pace"></small>
      </div>
      <form data-note="${file.note}" data-size="${size}" hidden>
        <button id="show" type="button">Show</button>
        <button id="download" type="button">Download</button>
        <button id="cancel" type="button">Cancel</button>
      </form>
      <p id="status" class="soft hero" role="status" data-script="${DOWNLOAD_SCRIPT_PATH}"></p>
      <a id="again" hidden>Save it again</a>
      ${shownText(UNNAMED_TEXT)}
    `,
    footer: commands(file),
    script: LOADER_SCRIPT,
    style: TEXT_STYLE + STYLE,
    // A service worker hands the plaintext to the browser's downloads, as the answer to a frame's request.
    allows: ["worker-src 'self'", "frame-src 'self'"],
  });
}

/** The commands with blanks, which the script fills in. */
function commands({ link, needsPassword }: EncryptedLanding): Markup {
  const base = link.replace(/\/?$/, "/");
  const { curl, get } = downloadLines({ link: base, needsPassword, identity: "KEY", name: "FILE", fragment: "#KEY" });
  return html`
    <footer id="address" class="stack tight" data-link="${base}" data-suffix="${ENCRYPTED_NAME}"
      data-password="${String(needsPassword)}">
      <small>Or from a terminal</small>
      <div class="box"><code id="curl">${curl}</code></div>
      <div class="box"><code id="get">${get}</code></div>
    </footer>
  `;
}
