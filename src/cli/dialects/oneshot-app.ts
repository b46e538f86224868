import { openSync } from "node:fs";
import { getMimeType } from "hono/utils/mime";
import { download } from "../../transfer/download.ts";
import { checkMethod, type Route } from "../../transfer/exchange.ts";
import { guard } from "../../app/link-app.ts";
import { redirection } from "../../app/redirect.ts";
import { TEXT } from "../../app/replies.ts";
import { programRoute } from "../../host/programs/exec.ts";
import { reasonOf } from "../../host/io/system-error.ts";
import { contentDisposition } from "../../http/content-disposition.ts";
import { randomHex } from "../../lib/hex.ts";
import { notFound } from "../../lib/transfer-error.ts";
import { UsageError } from "../flags.ts";
import type { Reporter } from "../output/reporter.ts";
import type { Job, Offer, RunContext } from "../plan.ts";
import { isStdin, needArchive, openSource } from "../source.ts";
import { environment, headerText, integer, redirectTarget } from "../values.ts";
import { type Flags } from "./oneshot-flags.ts";
import { uploadRoute } from "./oneshot-upload.ts";

type Mode = Offer["kind"];

const BOT = /[bB]ot|facebookexternalhit/;

export function modeOf(flags: Flags): Mode {
  if (flags.redirect) return "redirect";
  if (flags.cgi || flags["cgi-strict"] || flags["shell-command"]) return "exec";
  return flags.upload || flags["upload-file"] || flags["upload-input"] ? "receive" : "send";
}

/** What oneshot serves for a command line. */
export async function oneshotJob(flags: Flags, operands: string[], run: RunContext, reporter: Reporter): Promise<Job> {
  const mode = modeOf(flags);
  const [route, offer] = await routeOf(mode, flags, operands, run, reporter);
  const shunsBots = mode !== "receive" && !flags["allow-bots"];
  const handler = guard(async (exchange) => {
    if (exchange.path !== "") throw notFound();
    if (shunsBots && BOT.test(exchange.request.headers.get("user-agent") ?? "")) return new Response(null);
    const response = await route(exchange).catch((error) => error?.code === "spent" ? gone() : Promise.reject(error));
    // An upload's route answers its own errors. Elsewhere a 410 is the user's choice.
    return mode === "receive" && response.status === 410 ? gone() : response;
  }, run.options);
  return { handler, offer };
}

function gone(): Response {
  const headers = { "content-type": TEXT, "content-length": "4", "cache-control": "no-store" };
  return new Response("gone", { status: 410, headers });
}

async function routeOf(
  mode: Mode,
  flags: Flags,
  operands: string[],
  run: RunContext,
  reporter: Reporter,
): Promise<[Route, Offer]> {
  switch (mode) {
    case "redirect": {
      const target = redirectTarget(operands);
      return [redirection(target, integer("--status-code", flags["status-code"], 200, 599) ?? 303), {
        kind: mode,
        target,
      }];
    }
    case "exec":
      return [cgiRoute(flags, operands, run), { kind: mode, program: operands[0]! }];
    case "receive":
      return [uploadRoute(flags, operands, run.fail), { kind: mode, destination: operands[0] ?? "." }];
    case "send": {
      const format = flags["archive-method"] === "zip" ? "zip" : "tar.gz";
      const archived = !isStdin(operands) && needArchive(operands);
      const source = await openSource(operands, {
        archive: archived ? { format, bareContents: true } : undefined,
        waitEof: flags["wait-for-eof"],
        spool: !flags["exit-on-fail"],
        onLost: run.fail,
        reporter,
      });
      const own = operands.length === 1 && !isStdin(operands) ? source.name : undefined;
      const { name, type } = presented(flags, own, archived ? format : undefined);
      const bytes = download(source, { name, type, grace: 0, bare: flags["no-download"] });
      return [
        async (exchange) => checkMethod(exchange.request.method, ["GET", "HEAD", "POST"]) ?? await bytes(exchange),
        { kind: mode, name },
      ];
    }
  }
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

function cgiRoute(flags: Flags, operands: string[], run: RunContext): Route {
  if (operands.length === 0) throw new UsageError("A program or shell command is missing");
  const { name, type } = presented(flags);
  const route = programRoute(flags["shell-command"] ? [flags.shell || "/bin/sh", "-c", ...operands] : operands, {
    cgi: flags["cgi-strict"] ? "strict" : flags["replace-header"],
    env: environment(flags.env),
    dir: flags.dir || undefined,
    type,
    disposition: flags["no-download"] ? undefined : contentDisposition("attachment", name),
    stderr: flags["cgi-stderr"] ? openLog(flags["cgi-stderr"]) : undefined,
    localFirst: true,
    ignoreStatus: true,
  });
  return (exchange) =>
    route(exchange).catch((error) => {
      if (error?.code === "bad_cgi") run.fail(error);
      throw error;
    });
}

function openLog(path: string): number {
  try {
    return openSync(path, "a");
  } catch (cause) {
    throw new Error(`Cannot write to "${path}": ${reasonOf(cause)}`, { cause });
  }
}
