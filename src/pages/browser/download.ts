/** The download page's script. */
import { byId, pageLink, updateCurlLine } from "./dom.ts";

updateCurlLine(pageLink());
document.forms[0]!.addEventListener("submit", () => {
  byId("status").textContent = "Look for the file in your browser's downloads.";
});
