/** The buttons of the download, list and Continue pages. */
import { pageLink, updateCurlLine } from "./dom.ts";
import { isUnsettled, start, watch } from "./downloads.ts";
import { isReturning } from "./page-id.ts";

const form = document.forms[0]!;
/** The Continue page repeats its own query. A form would re-encode that, `?a%20b` as `?a+b=`, which a program can tell. */
const repeats = form.id === "onward";

/** The key of what the buttons download. Each Continue page may be for something else. */
export const MAIN: string = repeats ? Date.now().toString(36) : "0";

if (!repeats) updateCurlLine(pageLink());
if (isReturning) watch();

form.addEventListener("submit", (event) => {
  event.preventDefault();
  start(
    MAIN,
    "whole",
    (query) => location.assign(repeats && location.search ? `${location.search}&${query}` : `?${query}`),
  );
});

// Meanwhile the browser may have resumed a download.
for (const type of ["online", "focus"]) addEventListener(type, () => isUnsettled() && watch());
