/** The page for a refused GET. If the problem may pass, it tries again: by its script, or else by a few refreshes. */
import { html } from "hono/html";
import { problemView } from "./browser/problem-states.ts";
import { GONE_AFTER } from "./browser/states.ts";
import { mayPass, type Problem, problemPage } from "./problem-page.ts";
import { PROBLEM_SCRIPT } from "./problem.generated.ts";
import { RETRY, retryOf } from "./retry.ts";

/** Seconds by which the script's first try is put off, at most, on a page that has loaded itself before. */
const MAX_WAIT = 5;
/** Seconds that a refresh adds to the time that has passed. A screen reader starts over at each, so they are few. */
const REFRESH_STEP = 5;

/** What to say once the page has given up, by the problem's code. */
const ENDS: Record<string, string> = {
  busy: "It is still busy. Try again later.",
  unavailable: "It is still not available. Try again later.",
  unknown: "It may be mistyped, or it was used or stopped. Check it, or ask for a new one.",
};

/** `hasKey` says that the link is known to have a key. */
export function recoveringPage(problem: Problem, url: URL, hasKey = false): Promise<Response> {
  if (!mayPass(problem)) return problemPage(problem);
  const end = ENDS[problem.code] ?? "It was probably used or stopped. Ask for a new one.";
  const { search, age } = retryOf(url);
  const isOver = age * 1000 >= GONE_AFTER;
  const { state, status } = problemView(isOver ? "gone" : "paused", end);
  const asked = Number(problem.headers?.["retry-after"]) || 1;
  const wait = !isOver && Math.max(asked, Math.min(age, MAX_WAIT));
  // Only a refresh that names no URL keeps the fragment.
  const target = search === url.search ? "" : `;url=${search}`;
  const refresh = !isOver && !(target && hasKey) && `${Math.max(asked, age + REFRESH_STEP)}${target}`;
  const query = [...new URLSearchParams(search)].filter(([name]) => name !== RETRY);
  return problemPage(problem, {
    state,
    advice: status,
    main: html`
      <form id="retry" data-button data-search="${search}" data-wait="${wait}" data-end="${end}">
        ${query.map(([name, value]) => html`<input type="hidden" name="${name}" value="${value}">`)}
        <button class="main">Try again</button>
      </form>
      ${refresh && html`<noscript><meta http-equiv="refresh" content="${refresh}"></noscript>`}
    `,
    style: "[data-state=gone] #reason,noscript{display:none}",
    script: PROBLEM_SCRIPT,
    leavesSite: true,
  });
}
