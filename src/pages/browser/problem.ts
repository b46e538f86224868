/** The script of the page for a problem that may pass. It waits until the link answers, and then loads it again. */
import { pause, within } from "../../lib/timers.ts";
import { type Phase, problemView } from "./problem-states.ts";
import { ANSWER_WITHIN, checkReached, keepTrying, LinkAbsent, linkWith } from "./reach.ts";
import { drawView } from "./view.ts";

const form = document.forms[0]!;
const { search, wait, end } = form.dataset;
const draw = (phase: Phase) => drawView(problemView(phase, end!));

/** Any answer of the link's own will do, since the reload shows it: a 401 and a 404 too. */
async function ask(signal: AbortSignal): Promise<void> {
  // With credentials, a link that has a password would have the browser ask for it here.
  const init = { method: "HEAD", credentials: "omit", redirect: "manual", signal } as const;
  const reply = await within(ANSWER_WITHIN, fetch(linkWith(search!).href, init));
  if (!reply) throw new LinkAbsent();
  checkReached(reply);
}

async function recover(seconds: number): Promise<void> {
  draw("trying");
  await pause(seconds * 1000);
  try {
    await keepTrying(ask, (absence) => draw(absence === "offline" ? absence : "trying"));
  } catch {
    return draw("gone");
  }
  location.reload();
  // The page stays if the person stops the reload.
  await pause(ANSWER_WITHIN);
  draw("paused");
}

// From here on no reload spends the link, nor does a browser that restores the tab.
history.replaceState(history.state, "", search + location.hash);
form.addEventListener("submit", (event) => {
  event.preventDefault();
  recover(0);
});
if (wait) recover(Number(wait));
