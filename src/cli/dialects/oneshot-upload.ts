import { Buffer } from "node:buffer";
import { statSync } from "node:fs";
import { join } from "node:path";
import { sameSecret } from "../../app/middleware/password.ts";
import { checkMethod, checkUnspent, replyHeaders, type Route } from "../../transfer/exchange.ts";
import {
  collect,
  type FileFinder,
  formFiles,
  type Incoming,
  prepend,
  rawFile,
  textFile,
} from "../../transfer/incoming.ts";
import { intake } from "../../transfer/upload.ts";
import { checkSize } from "../../transfer/limits.ts";
import { ownPage } from "../../app/receive.ts";
import type { Sink } from "../../transfer/sink.ts";
import { directorySink } from "../../host/sinks/atomic-sink.ts";
import { fileSink } from "../../host/sinks/file-sink.ts";
import { stdoutSink } from "../../host/sinks/stdout-sink.ts";
import { randomHex } from "../../lib/hex.ts";
import { safeName } from "../../lib/file-name.ts";
import { decodeByteString, percentBytes } from "../../http/header-value.ts";
import type { NextChunk } from "../../lib/lending.ts";
import { isForm, MAX_TEXT_SIZE } from "../../http/multipart.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { fileText } from "../values.ts";
import { renderTemplate } from "./go-template.ts";
import type { Flags } from "./oneshot-flags.ts";

const TOKEN = "csrf-token";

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

/** Whether an upload goes to stdout. */
export function toStdout({ dir, name }: Flags, operands: string[]): boolean {
  return !dir && !name && operands.length === 0;
}

/** The route that shows oneshot's form and stores what it sends. */
export function uploadRoute(flags: Flags, operands: string[], onLost: (error: Error) => void): Route {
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
  const store = intake(toStdout(flags, operands) ? stdoutSink(loss) : fileOrFolder(flags, operands), {
    find: finder({ token, ofEveryone: Boolean(custom), keepCrlf: flags["no-unix-eol-norm"] === true }),
    acknowledge: (exchange) => new Response(null, { headers: replyHeaders(exchange, {}) }),
  });
  return async (exchange) => {
    const { method } = exchange.request;
    const answer = checkMethod(method, ["GET", "HEAD", "POST", "PUT"]);
    if (answer) return answer;
    if (method === "POST" || method === "PUT") return await store(exchange);
    await checkUnspent(exchange);
    return ownPage(page);
  };
}

function fileOrFolder({ dir = "", name }: Flags, [operand = ""]: string[]): Sink {
  const folder = join(dir, operand);
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Error(`Cannot save into "${folder}": no such folder`);
  }
  if (name) return fileSink(join(folder, name));
  const sink = directorySink(folder);
  return (upload) => sink({ ...upload, name: safeName(upload.name.split("/").pop()!) });
}

/** The three kinds of body that oneshot takes, each with the token in its own place. */
function finder(
  { token, ofEveryone, keepCrlf }: { token: string; ofEveryone: boolean; keepCrlf: boolean },
): FileFinder {
  return (exchange, body, skip) => {
    const { headers } = exchange.request;
    const type = headers.get("content-type") ?? "";
    let trusted = !token || !(ofEveryone || headers.has("origin") || headers.has("sec-fetch-site"));
    const offer = (guess?: string | null) => trusted ||= sameSecret(decodeByteString(guess ?? ""), token);
    const demandToken = () => {
      if (!trusted) {
        throw new TransferError(401, "bad_token", "Cannot save the upload: its CSRF token is missing or wrong");
      }
    };
    offer(headers.get("x-csrf-token"));

    async function* urlEncoded(): AsyncGenerator<Incoming> {
      let start = "";
      for (let chunk; start.length <= TOKEN.length && (chunk = await body());) start += latin1(chunk);
      const next = prepend(start ? Buffer.from(start, "latin1") : undefined, body);
      if (!start.startsWith(`${TOKEN}=`) && !start.startsWith("text=")) {
        demandToken();
        return yield* rawFile(exchange, next, {});
      }
      // Percent-encoding makes a text up to three times as long.
      const fields = latin1(await collect(bounded(next, 3 * MAX_TEXT_SIZE + 1024))).split("&");
      const field = (name: string) =>
        percentBytes(
          fields.find((pair) => pair.startsWith(`${name}=`))?.slice(name.length + 1).replaceAll("+", " ") ?? "",
        );
      offer(field(TOKEN));
      demandToken();
      const text = field("text");
      checkSize("the text", text.length, { maxSize: MAX_TEXT_SIZE });
      if (text) yield textFile(Buffer.from(keepCrlf ? text : text.replaceAll("\r\n", "\n"), "latin1"));
    }

    async function* withToken(files: ReturnType<FileFinder>): AsyncGenerator<Incoming> {
      for await (const file of files) {
        demandToken();
        yield file;
      }
      demandToken();
    }

    if (/^application\/x-www-form-urlencoded/i.test(type)) return urlEncoded();
    if (!isForm(type)) {
      demandToken();
      return rawFile(exchange, body, {});
    }
    const form = formFiles({
      take: "first-file",
      async inspect({ name, filename }, read) {
        if (filename !== undefined) return false;
        if (name === TOKEN) offer(latin1(await collect(read)));
        return true;
      },
    });
    return withToken(form(exchange, body, skip));
  };
}

function latin1(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("latin1");
}

function bounded(next: NextChunk, limit: number): NextChunk {
  let size = 0;
  return async () => {
    const chunk = await next();
    if ((size += chunk?.length ?? 0) > limit) checkSize("the text", size, { maxSize: MAX_TEXT_SIZE });
    return chunk;
  };
}
