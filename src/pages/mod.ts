import { html } from "hono/html";
import { PROCEED } from "./proceed.ts";

async function page(body: unknown, status = 200): Promise<Response> {
  const text = await html`<!doctype html><meta charset="utf-8"><title>pipedrop</title>${body}`;
  return new Response(String(text), { status, headers: { "content-type": "text/html; charset=utf-8" } });
}

const button = html`<form><button name="${PROCEED}">Continue</button></form>`;

export function downloadPage(file: { name: string; size?: number; link: string; needsPassword: boolean }) {
  return page(html`${file.name} ${file.size} ${button}`);
}

export function proceedPage(_url: URL) {
  return page(button);
}

export function uploadPage(
  form: { field: string; maxSize?: number; maxFiles: number; link: string; needsPassword: boolean },
) {
  return page(
    html`<form method="post" enctype="multipart/form-data"><input type="file" name="${form.field}"><button>Send</button></form>`,
  );
}

export function receiptPage(receipt: { files: { name: string; size: number }[]; skipped: string[] }) {
  return page(html`${receipt.files.map(({ name }) => name)}`);
}

export function problemPage(problem: { status: number; code: string; message: string }) {
  return page(html`${problem.message}`, problem.status);
}
