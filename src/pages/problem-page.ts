import { html } from "hono/html";
import { icon, type Markup, type Page, page } from "./layout.ts";

export interface Problem {
  status: number;
  code: string;
  message: string;
  /** The refusal's own, which the page gets too. */
  headers?: Record<string, string>;
}

interface Wording {
  title: string;
  advice: string;
  badge: Markup;
}

const MAX_MESSAGE = 3000;
const ASK_AGAIN = "Ask whoever gave it to you for a new one.";

/** Whether the same request may succeed in a moment. A relay that has just restarted knows no link. */
export function mayPass({ status, code }: Problem): boolean {
  return status === 429 || status === 503 || (status === 404 && code === "unknown");
}

function wording(problem: Problem): Wording {
  const { status, code } = problem;
  if (code === "expired") return { title: "This link has expired", advice: ASK_AGAIN, badge: icon("clock") };
  if (code === "key_seen") {
    const advice = "Ask for a new link, sent another way. Or, to use this one all the same, put # back in the " +
      "address bar, just before the key. The key begins with AGE or age1, and the # has usually become %23.";
    return { title: "This link was damaged", advice, badge: icon("alert", "badge bad") };
  }
  if (mayPass(problem)) {
    const title = status === 429 || code === "busy" ? "Busy right now" : "This link does not answer";
    return { title, advice: "Wait a moment, and try again.", badge: icon("clock") };
  }
  if (status === 410) return { title: "This link has been used", advice: ASK_AGAIN, badge: icon("clock") };
  if (status === 404) {
    const advice = "If it is right, it may have been used or have expired. You can ask for a new one.";
    return { title: "This link does not work", advice, badge: icon("question") };
  }
  if (status === 401) return { title: "Password needed", advice: "Reload the page to try again.", badge: icon("lock") };
  return { title: "That did not work", advice: "You can go back and try again.", badge: icon("alert", "badge bad") };
}

function asSentence(message: string): string {
  if (message.length > MAX_MESSAGE) return `${message.slice(0, MAX_MESSAGE)}…`;
  return /[.!?]$/.test(message) ? message : `${message}.`;
}

/** The page for a refusal. It shows the message and nothing else about the link. `more.main` goes below that. */
export async function problemPage(problem: Problem, more: Partial<Page & Wording> = {}): Promise<Response> {
  const { status, message, headers = {} } = problem;
  const { title, advice, badge } = { ...wording(problem), ...more };
  const response = await page({
    state: status === 404 || status === 410 ? "gone" : "failed",
    ...more,
    title,
    status,
    main: html`
      <div class="stack hero">
        ${badge}
        <h1 id="title" tabindex="-1">${title}</h1>
        ${message !== title && html`<p id="reason">${asSentence(message)}</p>`}
        <p id="status" class="soft" role="status">${advice}</p>
      </div>
      ${more.main}
    `,
  });
  for (const [name, value] of Object.entries(headers)) response.headers.set(name, value);
  return response;
}
