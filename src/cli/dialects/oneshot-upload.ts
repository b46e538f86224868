import { Buffer } from "node:buffer";
import { statSync } from "node:fs";
import { join } from "node:path";
import type { LinkApp } from "../../app/link-app.ts";
import { allowMethods } from "../../app/middleware/request-line.ts";
import { ownPage } from "../../app/replies.ts";
import { decodeByteString, percentBytes } from "../../http/header-value.ts";
import { isForm, MAX_TEXT_SIZE } from "../../http/multipart.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { safeName } from "../../lib/file-name.ts";
import { randomHex } from "../../lib/hex.ts";
import { sameSecret } from "../../lib/same-secret.ts";
import { collect, limit, prepend } from "../../lib/stages.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { directorySink } from "../../sinks/atomic-sink.ts";
import { fileSink } from "../../sinks/file-sink.ts";
import { stdoutSink } from "../../sinks/stdout-sink.ts";
import { checkUnspent, type Exchange, replyHeaders } from "../../transfer/exchange.ts";
import { formFiles, type IncomingFile, type IncomingFiles, rawFile, textFile } from "../../transfer/incoming.ts";
import { checkSize } from "../../transfer/limits.ts";
import type { Sink } from "../../transfer/sink.ts";
import { upload } from "../../transfer/upload.ts";
import { fileText } from "../values.ts";
import { renderTemplate } from "./go-template.ts";
import type { Flags } from "./oneshot-flags.ts";

const TOKEN = "csrf-token";
/** Percent-encoding makes a text up to three times as long. */
const MAX_ENCODED_SIZE = 3 * MAX_TEXT_SIZE + 1024;

const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<link rel="icon" href="data:,">
<title>Upload</title>
<style>
  body { font: 1rem/1.5 system-ui, sans-serif; max-width: 32rem; margin: 2rem auto; padding: 0 1rem }
  form, label { display: grid; gap: .5rem; margin-bottom: 1rem }
  input, textarea, button { font: inherit; padding: .5rem; min-width: 0 }
</style>
<main>
<h1>Upload</h1>
{{define "token"}}{{with .CSRFToken}}<input type="hidden" name="${TOKEN}" value="{{.}}">{{end}}{{end -}}
{{if .FileSection -}}
<form method="post" enctype="multipart/form-data">{{template "token" .}}
  <label>File <input type="file" name="oneshot" required></label>
  <button>Send the file</button>
</form>
{{end}}{{if .InputSection -}}
<form method="post">{{template "token" .}}
  <label>Text <textarea name="text" rows="8" required></textarea></label>
  <button>Send the text</button>
</form>
{{end -}}
</main>
`;

export function toStdout({ dir, name }: Flags, operands: string[]): boolean {
  return !dir && !name && operands.length === 0;
}

/** Adds the routes that show oneshot's form and store what it sends. */
export function addUpload(app: LinkApp, flags: Flags, operands: string[], onLost: (error: Error) => void): void {
  const custom = flags["custom-csrf-token"];
  const token = custom || (flags["no-csrf-token"] ? "" : randomHex(16));
  const template = flags["upload-html"];
  const page = renderTemplate(template ? fileText(template) : PAGE, {
    FileSection: Boolean(flags.upload || flags["upload-file"]),
    InputSection: Boolean(flags.upload || flags["upload-input"]),
    CSRFToken: token,
  });
  // With -F the run ends anyway, and oneshot's status for that is 0.
  const loss = flags["exit-on-fail"] ? {} : { onLost };
  const sink = toStdout(flags, operands) ? stdoutSink(loss) : fileOrFolder(flags, operands);

  function find(exchange: Exchange, body: Chunks): IncomingFiles {
    const { headers } = exchange.request;
    const fromBrowser = headers.has("origin") || headers.has("sec-fetch-site");
    const check = new TokenCheck(custom || fromBrowser ? token : "");
    check.offer(headers.get("x-csrf-token") ?? "");
    const type = headers.get("content-type") ?? "";
    if (isForm(type)) return fromMultipart(exchange, body, check);
    if (/^application\/x-www-form-urlencoded/i.test(type)) {
      return fromUrlEncoded(exchange, body, check, flags["no-unix-eol-norm"] === true);
    }
    check.demand();
    return rawFile(exchange, body);
  }

  app.use(allowMethods("GET", "HEAD", "POST", "PUT"));
  app.on(["POST", "PUT"], "/", async (c) => {
    const reply = await upload(c.env, sink, { find });
    return reply ?? new Response(null, { headers: replyHeaders(c.env, {}) });
  });
  app.get("/", async (c) => {
    await checkUnspent(c.env);
    return ownPage(page);
  });
}

function fileOrFolder({ dir = "", name }: Flags, [operand = ""]: string[]): Sink {
  const folder = join(dir, operand);
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Error(`Cannot save into "${folder}": no such folder`);
  }
  if (name) return fileSink(join(folder, name));
  const sink = directorySink(folder);
  return (file) => sink({ ...file, name: safeName(file.name.split("/").pop()!) });
}

/** Tracks whether a request has presented the CSRF token, which each kind of body carries in a different place. */
class TokenCheck {
  readonly #token: string;
  #shown: boolean;

  /** An empty token is not demanded. */
  constructor(token: string) {
    this.#token = token;
    this.#shown = token === "";
  }

  offer(guess: string): void {
    this.#shown ||= sameSecret(decodeByteString(guess), this.#token);
  }

  demand(): void {
    if (this.#shown) return;
    throw new TransferError(401, "bad_token", "Cannot save the upload: its CSRF token is missing or wrong");
  }
}

function fromMultipart(exchange: Exchange, body: Chunks, check: TokenCheck): IncomingFiles {
  const files = formFiles(exchange, body, {
    take: "first-file",
    async inspect({ name, filename }, content) {
      if (filename !== undefined) return false;
      if (name === TOKEN) check.offer(latin1(await collect(content)));
      return true;
    },
  });
  return (async function* () {
    for await (const file of files) {
      check.demand();
      yield file;
    }
    check.demand();
  })();
}

/** The text of oneshot's own form. `curl -d` gives any body this type, so one that starts otherwise is a file. */
async function* fromUrlEncoded(
  exchange: Exchange,
  body: Chunks,
  check: TokenCheck,
  keepCrlf: boolean,
): AsyncGenerator<IncomingFile> {
  const first = await collect(body, TOKEN.length + 1);
  const whole = prepend(first, body);
  const start = latin1(first);
  if (!start.startsWith(`${TOKEN}=`) && !start.startsWith("text=")) {
    check.demand();
    return yield* rawFile(exchange, whole);
  }
  const bounded = limit(whole, (size) => {
    if (size > MAX_ENCODED_SIZE) checkSize("the text", size, { maxSize: MAX_TEXT_SIZE });
  });
  const fields = latin1(await collect(bounded)).split("&");
  check.offer(valueOf(fields, TOKEN));
  check.demand();
  const text = valueOf(fields, "text");
  checkSize("the text", text.length, { maxSize: MAX_TEXT_SIZE });
  if (text) yield textFile(Buffer.from(keepCrlf ? text : text.replaceAll("\r\n", "\n"), "latin1"));
}

/** A field's bytes, one character for each; empty where it is absent. */
function valueOf(fields: string[], name: string): string {
  const field = fields.find((pair) => pair.startsWith(`${name}=`)) ?? "";
  return percentBytes(field.slice(name.length + 1).replaceAll("+", " "));
}

function latin1(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("latin1");
}
