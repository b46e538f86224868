import { html } from "hono/html";
import { icon, type Markup, page } from "./layout.ts";

interface Wording {
  title: string;
  advice: string;
  badge: Markup;
}

const MAX_MESSAGE = 3000;
const ASK_AGAIN = "Ask whoever gave it to you for a new one.";

function wording(status: number, code: string): Wording {
  if (code === "expired") return { title: "This link has expired", advice: ASK_AGAIN, badge: icon("clock") };
  if (code === "key_seen") {
    const advice = "Ask for a new link, sent another way. Or, to use this one all the same, put # back in the " +
      "address bar, just before the key. The key begins with AGE or age1, and the # has usually become %23.";
    return { title: "This link was damaged", advice, badge: icon("alert", "badge bad") };
  }
  if (status === 410) return { title: "This link has been used", advice: ASK_AGAIN, badge: icon("clock") };
  if (status === 404) {
    const advice = "If it is right, it may have been used or have expired. You can ask for a new one.";
    return { title: "This link does not work", advice, badge: icon("question") };
  }
  if (status === 401) return { title: "Password needed", advice: "Reload the page to try again.", badge: icon("lock") };
  if (status === 429) return { title: "Busy right now", advice: "Reload the page in a moment.", badge: icon("clock") };
  return { title: "That did not work", advice: "You can go back and try again.", badge: icon("alert", "badge bad") };
}

function asSentence(message: string): string {
  if (message.length > MAX_MESSAGE) return `${message.slice(0, MAX_MESSAGE)}…`;
  return /[.!?]$/.test(message) ? message : `${message}.`;
}

/** The page for a refusal. It shows the message and nothing else about the link. */
export function problemPage(problem: { status: number; code: string; message: string }): Promise<Response> {
  const { status, code, message } = problem;
  const { title, advice, badge } = wording(status, code);
  return page({
    title,
    status,
    main: html`
      <div class="stack hero">
        ${badge}
        <h1>${title}</h1>
        ${message !== title && html`<p>${asSentence(message)}</p>`}
        <p class="soft">${advice}</p>
      </div>
    `,
  });
}
