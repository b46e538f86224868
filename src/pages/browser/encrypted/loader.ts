/** The inline script of an encrypted link's page. It loads the main script from the link as the browser sees it. */
import { byId, element, pageLink } from "../dom.ts";
import { GONE_AFTER, OPENING, type State } from "../states.ts";

const status = byId("status");
const reload = element("button", { onclick: () => location.reload() }, "Reload the page");
// A browser waits for ever on a silent connection. If the script still comes, it takes the page over.
const timer = setTimeout(onNoScript, GONE_AFTER);

/** `drawView` is not available yet: it is part of the main script. */
function draw(state: State, words: string): void {
  document.body.dataset.state = state;
  status.textContent = words;
}

function onNoScript(): void {
  draw("failed", "Cannot load this page's script.");
  status.after(reload);
}

/** An old browser fails at the script's syntax, or at the first thing that it lacks. */
function onFailure(): void {
  draw("failed", "This browser cannot run this page's script. Use a newer one, or a terminal.");
}

draw("waiting", OPENING);
addEventListener("error", onFailure);
document.body.append(element("script", {
  nonce: document.currentScript!.nonce,
  src: pageLink() + status.dataset.script,
  onload() {
    clearTimeout(timer);
    reload.remove();
    removeEventListener("error", onFailure);
  },
  onerror: onNoScript,
}));
