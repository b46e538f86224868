import { printable } from "../lib/file-name.ts";
import { formatSize } from "../lib/format.ts";
import { curlDownload } from "./curl-line.ts";
import type { Landing } from "./download-page.ts";
import { badges, curlFooter, page } from "./layout.ts";
import { READER_STYLE, readerContent, type ReaderLink } from "./reader-page.ts";
import { TEXT_SCRIPT } from "./scripts.generated.ts";
import { TEXT_HEADING, UNNAMED_TEXT } from "./text-words.ts";

/**
 * The landing page of a text, which holds none of it. Without JavaScript, Show leads to the plain text. One that
 * `isFile`, having been given a name, can be downloaded under it too.
 */
export function textPage(text: Landing & ReaderLink, { isFile }: { isFile: boolean }): Promise<Response> {
  const heading = isFile ? printable(text.name) : TEXT_HEADING;
  const { flags, suffix } = curlDownload(text.name);
  return page({
    title: heading,
    main: readerContent(text, {
      badges: badges("down"),
      heading,
      summary: formatSize(text.size!),
      buttons: isFile ? ["show", "download"] : ["show"],
      name: isFile ? text.name : UNNAMED_TEXT,
    }),
    footer: curlFooter(text, flags, suffix),
    script: TEXT_SCRIPT,
    style: READER_STYLE,
  });
}
