import { html } from "hono/html";
import { icon, page } from "./layout.ts";

interface Wording {
  title: string;
  advice: string;
  picture: Parameters<typeof icon>[0];
}

const MAX_MESSAGE = 3000;
const ASK_AGAIN = "Ask whoever gave it to you for a new one.";

function wording(status: number, code: string): Wording | undefined {
  if (code === "expired") return { title: "This link has expired", advice: ASK_AGAIN, picture: "clock" };
  if (status === 410) return { title: "This link has been used", advice: ASK_AGAIN, picture: "clock" };
  if (status === 404) {
    const advice = "If it is right, it may have been used or have expired. You can ask for a new one.";
    return { title: "This link does not work", advice, picture: "question" };
  }
  if (status === 401) return { title: "Password needed", advice: "Reload the page to try again.", picture: "lock" };
  if (status === 429) return { title: "Busy right now", advice: "Reload the page in a moment.", picture: "clock" };
}

/** The page for a refusal. It shows the message and nothing else about the link. */
export function problemPage(problem: { status: number; code: string; message: string }): Promise<Response> {
  const { status, code, message } = problem;
  const known = wording(status, code);
  const { title, advice } = known ?? { title: "That did not work", advice: "You can go back and try again." };
  const sentence = message.length > MAX_MESSAGE
    ? `${message.slice(0, MAX_MESSAGE)}…`
    : message.replace(/[.!?]?$/, (end) => end || ".");
  return page({
    title,
    status,
    main: html`
      <div class="stack hero">
        ${known ? icon(known.picture) : icon("alert", "badge bad")}
        <h1>${title}</h1>
        ${message !== title && html`<p>${sentence}</p>`}
        <p class="soft">${advice}</p>
      </div>
    `,
  });
}
