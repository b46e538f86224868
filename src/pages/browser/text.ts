/** The text page's script. */
import { PROCEED } from "../proceed.ts";
import { SHOW } from "../queries.ts";
import { byId, copyButton, pageLink, updateCurlLine } from "./dom.ts";
import { keepTrying, obstacle, reach } from "./turn.ts";

const showButton = byId<HTMLButtonElement>("show");
const status = byId("status");

/** The text's bytes, or the words of a refusal. */
async function fetchText(): Promise<ArrayBuffer | string> {
  status.textContent = await obstacle("whole") ?? "";
  const response = await reach(`?${PROCEED}=${SHOW}`);
  return await (response.ok ? response.arrayBuffer() : response.text());
}

function show(bytes: ArrayBuffer): void {
  const text = byId("text");
  // Unlike a response's own decoding, this keeps a byte order mark.
  text.textContent = new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes);
  const copy = copyButton(text);
  copy.className = "main";
  text.after(copy);
  // The link may be spent, so a file can only be made of what is here.
  byId<HTMLAnchorElement>("save").href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  document.forms[0]!.remove();
  document.querySelector("footer")!.remove();
  byId("shown").hidden = false;
  copy.focus();
}

// The only Copy on this page is the text's.
updateCurlLine(pageLink(), { copy: false });

showButton.addEventListener("click", async (event) => {
  event.preventDefault();
  showButton.disabled = true;
  const answer = await keepTrying(status, fetchText);
  if (typeof answer === "string") {
    status.textContent = answer;
    showButton.disabled = false;
    return;
  }
  show(answer);
  status.textContent = "";
});
