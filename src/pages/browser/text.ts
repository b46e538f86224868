/** The text page's script. */
import { isOk } from "../../http/client.ts";
import { collect } from "../../lib/stages.ts";
import { PROCEED } from "../proceed.ts";
import { SHOW } from "../queries.ts";
import { refusalText, requestContent } from "./content-request.ts";
import { byId, pageLink, updateCurlLine } from "./dom.ts";
import { showText } from "./show-text.ts";
import { keepTrying, obstacle } from "./turn.ts";

const showButton = byId<HTMLButtonElement>("show");
const status = byId("status");

/** The text's bytes, or the message of a refusal. */
async function fetchText(): Promise<ArrayBuffer | string> {
  status.textContent = await obstacle("whole") ?? "";
  const reply = await requestContent(`?${PROCEED}=${SHOW}`);
  return isOk(reply) ? (await collect(reply.body)).slice().buffer : await refusalText(reply);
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
  showText(answer);
  status.textContent = "";
});
