import { html } from "hono/html";
import { ENCRYPTED_NAME } from "../../age/format.ts";
import { formatSize } from "../../lib/format.ts";
import { badges, type Markup, page } from "../layout.ts";
import { READER_STYLE, readerContent, type ReaderLink } from "../reader-page.ts";
import { downloadLines } from "./download-lines.ts";
import { LOADER_SCRIPT } from "./loader.generated.ts";
import { DOWNLOAD_SCRIPT_PATH } from "./paths.ts";

/** What the server knows of an encrypted download. */
interface EncryptedLanding extends ReaderLink {
  /** Bytes of plaintext, where they are known. */
  size?: number;
  note: string;
}

const TITLE = "Encrypted file";

/** The landing page of an encrypted download. It does not know the file's name, which its script decrypts. */
export function encryptedDownloadPage(file: EncryptedLanding): Promise<Response> {
  const { size } = file;
  return page({
    title: TITLE,
    main: readerContent(file, {
      badges: badges("lock"),
      heading: TITLE,
      summary: `${size === undefined ? "Size not known yet" : formatSize(size)} · end-to-end encrypted`,
      buttons: [],
      note: file.note,
      script: DOWNLOAD_SCRIPT_PATH,
      middle: html`
        <noscript>
          <p class="hero">
            This page needs JavaScript to decrypt the file. Without it, use a command below. KEY is the part of the link
            from AGE-SECRET-KEY up to the next slash.
          </p>
        </noscript>
        <div id="total" class="stack tight" data-size="${size}" hidden>
          <progress id="bar" aria-label="Downloaded"></progress>
          <small id="pace" class="hero"></small>
        </div>
      `,
    }),
    footer: commands(file),
    script: LOADER_SCRIPT,
    style: READER_STYLE,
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
