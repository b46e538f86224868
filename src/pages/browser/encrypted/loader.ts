/** The inline script of an encrypted link's page. It loads the main script from the link as the browser sees it. */
import { byId, element, pageLink } from "../dom.ts";

const status = byId("status");

/** An old browser fails at the script's syntax, or at the first thing that it lacks. */
function onFailure(): void {
  status.textContent = "This browser cannot run this page's script. Use a newer one, or a terminal.";
}

addEventListener("error", onFailure);
document.body.append(element("script", {
  nonce: document.currentScript!.nonce,
  src: pageLink() + status.dataset.script,
  onload: () => removeEventListener("error", onFailure),
  onerror() {
    status.textContent = "Cannot load this page's script.";
    status.after(element("button", { onclick: () => location.reload() }, "Reload the page"));
  },
}));
