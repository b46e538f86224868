import { printable } from "../../lib/file-name.ts";
import { formatSize } from "../../lib/format.ts";
import { defineServerCommand } from "../define-command.ts";
import { certificateFiles } from "../commands/common.ts";
import { quietReporter } from "../output/quiet.ts";
import type { Reporter } from "../output/reporter.ts";
import { write } from "../output/stdio.ts";
import { duration, headers, integer } from "../values.ts";
import { modeOf, oneshotJob } from "./oneshot-app.ts";
import { credentialsOf, keepCredentials } from "./oneshot-credentials.ts";
import { type Flags, GROUPS, type Table } from "./oneshot-flags.ts";
import { toStdout } from "./oneshot-upload.ts";

const DEFAULT_PORT = 8080;

export const command = defineServerCommand<Table>({
  meta: { name: "oneshot", description: "Take oneshot's command line" },
  usage: ["pipedrop oneshot [FLAGS] [FILE | DIR | URL]..."],
  examples: [
    ["pipedrop oneshot report.pdf", "send a file"],
    ["pipedrop oneshot -u .", "receive a file"],
    ["pipedrop oneshot -D -S 'date'", "send the output of a shell command"],
  ],
  groups: GROUPS,
  operands: "files",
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
        return await oneshotJob(flags, operands, run, reporter);
      },
    };
  },
});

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
