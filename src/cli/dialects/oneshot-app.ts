import { openSync } from "node:fs";
import { getMimeType } from "hono/utils/mime";
import { answerError, type LinkApp, linkHandler } from "../../app/link-app.ts";
import { allowMethods, only } from "../../app/middleware/request-line.ts";
import { addRedirect } from "../../app/redirect.ts";
import { TEXT } from "../../app/replies.ts";
import { contentDisposition } from "../../http/content-disposition.ts";
import { randomHex } from "../../lib/hex.ts";
import { asTransferError } from "../../lib/transfer-error.ts";
import { addProgram } from "../../programs/exec.ts";
import { reasonOf } from "../../system/io/system-error.ts";
import { Download } from "../../transfer/download.ts";
import { UsageError } from "../flags.ts";
import type { Reporter } from "../output/reporter.ts";
import type { Job, LinkSummary, RunContext } from "../plan.ts";
import { isStdin, needArchive, openSource } from "../source.ts";
import { environment, headerText, integer, redirectTarget } from "../values.ts";
import type { Flags } from "./oneshot-flags.ts";
import { addUpload } from "./oneshot-upload.ts";

type Mode = LinkSummary["kind"];

const BOT = /[bB]ot|facebookexternalhit/;

export function modeOf(flags: Flags): Mode {
  if (flags.redirect) return "redirect";
  if (flags.cgi || flags["cgi-strict"] || flags["shell-command"]) return "exec";
  return flags.upload || flags["upload-file"] || flags["upload-input"] ? "receive" : "send";
}

/** What oneshot serves for a command line. */
export async function oneshotJob(flags: Flags, operands: string[], run: RunContext, reporter: Reporter): Promise<Job> {
  const mode = modeOf(flags);
  const download = mode === "send" ? await downloadOf(flags, operands, run, reporter) : undefined;
  let offer: LinkSummary;

  function addRoutes(app: LinkApp): LinkSummary {
    switch (mode) {
      case "redirect": {
        const target = redirectTarget(operands);
        addRedirect(app, target, integer("--status-code", flags["status-code"], 200, 599) ?? 303);
        return { kind: mode, target };
      }
      case "exec":
        addCgi(app, flags, operands);
        return { kind: mode, program: operands[0]! };
      case "receive":
        addUpload(app, flags, operands, run.fail);
        return { kind: mode, destination: operands[0] ?? "." };
      case "send":
        app.all("/", allowMethods("GET", "HEAD", "POST"), (c) => download!.answer(c.env));
        return { kind: mode, name: download!.name };
    }
  }

  const handler = linkHandler(run.options, (app) => {
    app.use(only(({ path }) => path === ""));
    if (mode !== "receive" && !flags["allow-bots"]) {
      app.use(async (c, next) => BOT.test(c.req.header("user-agent") ?? "") ? new Response(null) : await next());
    }
    app.onError((error, c) => {
      const { code } = asTransferError(error);
      if (code === "bad_cgi") run.fail(error);
      return code === "spent" ? gone() : answerError(error, c);
    });
    offer = addRoutes(app);
  });
  return { handler, offer: offer! };
}

function gone(): Response {
  const headers = { "content-type": TEXT, "content-length": "4", "cache-control": "no-store" };
  return new Response("gone", { status: 410, headers });
}

async function downloadOf(flags: Flags, operands: string[], run: RunContext, reporter: Reporter): Promise<Download> {
  const format = flags["archive-method"] === "zip" ? "zip" : "tar.gz";
  const archived = !isStdin(operands) && needArchive(operands);
  const source = await openSource(operands, {
    archive: archived ? { format, bareContents: true } : undefined,
    waitEof: flags["wait-for-eof"],
    spool: !flags["exit-on-fail"],
    onLost: run.fail,
    onWarning: (text) => reporter.warn(text),
    reporter,
  });
  const own = operands.length === 1 && !isStdin(operands) ? source.name : undefined;
  const { name, type } = presented(flags, own, archived ? format : undefined);
  return new Download(source, { name, type, ignoreAndroid: true, bare: flags["no-download"] });
}

/** The name and type that the client is shown. `-e` replaces a file's own extension, and is added to any other name. */
function presented(flags: Flags, own?: string, archive?: string): { name: string; type: string } {
  const extension = flags.ext?.replace(/^\./, "") || archive;
  let name = flags.name || own || randomHex(8);
  if (extension && !name.endsWith(`.${extension}`)) {
    name = `${flags.name ? name : name.replace(/(?<=.)(\.tar)?\.[^.]*$/, "")}.${extension}`;
  }
  return { name, type: headerText("--mime", flags.mime || undefined) ?? getMimeType(name) ?? "text/plain" };
}

function addCgi(app: LinkApp, flags: Flags, operands: string[]): void {
  if (operands.length === 0) throw new UsageError("A program or shell command is missing");
  const { name, type } = presented(flags);
  addProgram(app, flags["shell-command"] ? [flags.shell || "/bin/sh", "-c", ...operands] : operands, {
    cgi: flags["cgi-strict"] ? "strict" : flags["replace-header"],
    env: environment(flags.env),
    dir: flags.dir || undefined,
    type,
    disposition: flags["no-download"] ? undefined : contentDisposition("attachment", name),
    stderr: flags["cgi-stderr"] ? openLog(flags["cgi-stderr"]) : undefined,
    localFirst: true,
    ignoreStatus: true,
    streamBody: true,
  });
}

function openLog(path: string): number {
  try {
    return openSync(path, "a");
  } catch (cause) {
    throw new Error(`Cannot write to "${path}": ${reasonOf(cause)}`, { cause });
  }
}
