import { openSync } from "node:fs";
import { getMimeType } from "hono/utils/mime";
import { download } from "../../handlers/download.ts";
import { checkMethod, type Route } from "../../handlers/exchange.ts";
import { guard } from "../../handlers/guard.ts";
import { redirection } from "../../handlers/redirect.ts";
import { TEXT } from "../../handlers/replies.ts";
import { programRoute } from "../../host/programs/exec.ts";
import { reasonOf } from "../../host/system-error.ts";
import { contentDisposition } from "../../http/content-disposition.ts";
import { randomHex } from "../../http/digest.ts";
import { printable } from "../../http/file-name.ts";
import { notFound } from "../../http/transfer-error.ts";
import { formatSize } from "../../http/units.ts";
import { certificateFiles } from "../commands/common.ts";
import { UsageError } from "../flags.ts";
import { quietReporter } from "../output/quiet.ts";
import type { Reporter } from "../output/reporter.ts";
import { write } from "../output/stdio.ts";
import type { Command, Offer, RunContext } from "../plan.ts";
import { isStdin, needArchive, openSource } from "../source.ts";
import { duration, environment, headers, headerText, integer, redirectTarget } from "../values.ts";
import { credentialsOf, keepCredentials } from "./oneshot-credentials.ts";
import { type Flags, GROUPS, type Table } from "./oneshot-flags.ts";
import { toStdout, uploadRoute } from "./oneshot-upload.ts";

type Mode = Offer["kind"];

const DEFAULT_PORT = 8080;
const BOT = /[bB]ot|facebookexternalhit/;

export const command: Command<Table> = {
  summary: "Take oneshot's command line",
  usage: ["pipedrop oneshot [FLAGS] [FILE | DIR | URL]..."],
  examples: [
    ["pipedrop oneshot report.pdf", "send a file"],
    ["pipedrop oneshot -u .", "receive a file"],
    ["pipedrop oneshot -D -S 'date'", "send the output of a shell command"],
  ],
  groups: GROUPS,
  syntax: "go",
  usageStatus: 1,
  silent: ({ flags }) => flags.silent === true,

  async plan({ flags, operands: before, rest = [] }) {
    const operands = [...before, ...rest];
    const mode = modeOf(flags);
    const replyHeaders = headers(flags.header);
    const { "tls-cert": cert, "tls-key": key } = flags;
    const settings = {
      listeners: [{ host: flags.host || undefined, port: integer("--port", flags.port, 0, 65535) ?? DEFAULT_PORT }],
      tls: flags["ss-tls"] || cert === "" && key === "" ? "self-signed" as const : certificateFiles(cert, key),
      mdns: flags.mdns ? { instance: "oneshot", first: true } : undefined,
      timeout: duration("--timeout", flags.timeout),
    };
    const { user, password, generated } = await credentialsOf(flags);
    const reporter = reporterOf(
      flags,
      mode === "receive" && toStdout(flags, operands) ? "stderr" : "stdout",
      generated,
    );
    // Whoever sets the CORS header by hand wants other origins served.
    const anyOrigin = flags["no-csrf-token"] && !flags["custom-csrf-token"] ||
      replyHeaders?.some(([name]) => name === "access-control-allow-origin");
    return {
      ...settings,
      access: { path: "/", user, password, headers: replyHeaders, anyOrigin },
      gate: { strict: flags["exit-on-fail"] },
      spendOnWrongPassword: flags["exit-on-fail"],
      statuses: { timedOut: 0, transferFailed: 0, signal: 1 },
      reporter,
      async prepare(run) {
        if (generated && flags.silent) keepCredentials(generated);
        const [route, offer] = await routeOf(mode, flags, operands, run, reporter);
        const shunsBots = mode !== "receive" && !flags["allow-bots"];
        const handler = guard(async (exchange) => {
          if (exchange.path !== "") throw notFound();
          if (shunsBots && BOT.test(exchange.request.headers.get("user-agent") ?? "")) return new Response(null);
          const response = await route(exchange).catch((error) =>
            error?.code === "spent" ? gone() : Promise.reject(error)
          );
          // An upload's route answers its own errors. Elsewhere a 410 is the user's choice.
          return mode === "receive" && response.status === 410 ? gone() : response;
        }, run.options);
        return { handler, offer };
      },
    };
  },
};

function gone(): Response {
  const headers = { "content-type": TEXT, "content-length": "4", "cache-control": "no-store" };
  return new Response("gone", { status: 410, headers });
}

function modeOf(flags: Flags): Mode {
  if (flags.redirect) return "redirect";
  if (flags.cgi || flags["cgi-strict"] || flags["shell-command"]) return "exec";
  return flags.upload || flags["upload-file"] || flags["upload-input"] ? "receive" : "send";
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

function reporterOf({ quiet, silent }: Flags, stream: "stdout" | "stderr", generated: string): Reporter {
  if (silent) return { listening() {}, event() {}, notice() {}, warn() {} };
  const inform = (text: string) => quiet || write(stream, text);
  return {
    ...quietReporter,
    listening({ urls, certificate }) {
      // Shown even when quiet, since nobody could log in otherwise.
      if (generated) write(stream, generated);
      if (certificate) inform(`certificate SHA-256 fingerprint: ${certificate.fingerprint}\n`);
      inform(`listening at:\n${urls.map((url) => `\t- ${url.slice(0, -1)}\n`).join("")}`);
    },
    event(event) {
      quietReporter.event(event);
      if (event.event === "done") inform(`transfer complete: ${printable(event.name)} (${formatSize(event.bytes)})\n`);
    },
  };
}
