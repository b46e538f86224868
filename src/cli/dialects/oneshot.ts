import { rmSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { printable } from "../../lib/file-name.ts";
import { formatSize } from "../../lib/format.ts";
import { easyText, pick } from "../../lib/random.ts";
import { removeQuietly } from "../../sinks/temporary.ts";
import { onCleanUp } from "../../system/io/clean-up.ts";
import { defineServerCommand } from "../define-command.ts";
import { UsageError } from "../flags.ts";
import { quietReporter, type Reporter } from "../output/reporter.ts";
import { type StreamName, write } from "../output/stdio.ts";
import type { Plan } from "../plan.ts";
import { askPassword } from "../secrets.ts";
import { certificateFiles, checkLogin, duration, fileText, headers, integer } from "../values.ts";
import { modeOf, oneshotJob } from "./oneshot-app.ts";
import { type Flags, GROUPS, type Table } from "./oneshot-flags.ts";
import { toStdout } from "./oneshot-upload.ts";

const DEFAULT_PORT = 8080;

/** For made-up user names. */
const ADJECTIVES =
  ("amber bold brave brisk calm clever cosy crisp eager early fair gentle glad grand happy hardy keen " +
    "kind lively lucky merry mild neat nimble proud quick quiet rapid sunny swift tidy witty").split(" ");
const NOUNS =
  ("acorn badger beacon birch brook cedar comet crane delta ember falcon fern finch grove harbour heron island " +
    "lantern maple meadow otter pebble pine quartz raven reef river robin spruce summit walnut willow").split(" ");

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
    const port = integer("--port", flags.port, 0, 65535) ?? DEFAULT_PORT;
    const tls = tlsOf(flags);
    const timeout = duration("--timeout", flags.timeout);
    const { user, password, generated } = await credentialsOf(flags);
    const dataOnStdout = mode === "receive" && toStdout(flags, operands);
    const reporter = reporterOf(flags, dataOnStdout ? "stderr" : "stdout", generated);
    const tokenless = flags["no-csrf-token"] && !flags["custom-csrf-token"];
    // Whoever sets the CORS header by hand wants other origins served.
    const corsByHand = replyHeaders?.some(([name]) => name === "access-control-allow-origin");
    return {
      listeners: [{ host: flags.host || undefined, port }],
      tls,
      mdns: flags.mdns ? { instance: "oneshot", first: true } : undefined,
      timeout,
      access: { path: "/", user, password, headers: replyHeaders, anyOrigin: tokenless || corsByHand },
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

function tlsOf(flags: Flags): Plan["tls"] {
  const { "tls-cert": cert, "tls-key": key } = flags;
  const bothEmpty = cert === "" && key === "";
  if (flags["ss-tls"] || bothEmpty) return "self-signed";
  return certificateFiles(cert, key);
}

/** The login that the flags ask for, and a line for each part of it that was made up. */
async function credentialsOf(flags: Flags): Promise<{ user?: string; password?: string; generated: string }> {
  let { username: user, password } = flags;
  let generated = "";
  if (user === "") {
    user = `${pick(ADJECTIVES)}_${pick(NOUNS)}`;
    generated += `generated random username: ${user}\n`;
  }
  const file = flags["password-file"];
  if (flags["hidden-password"] || file !== undefined) {
    const text = flags["hidden-password"] ? await askPassword() : fileText(file!);
    password = text.trim();
    if (password === "") throw new UsageError("The password is empty");
  } else if (password === "") {
    password = [4, 4, 4].map(easyText).join("-").toUpperCase();
    generated += `generated random password: ${password}\n`;
  }
  checkLogin(user, password);
  return { user, password, generated };
}

/** Keeps made-up credentials in a private file for as long as the run lasts. */
function keepCredentials(text: string): void {
  const path = resolve("oneshot-credentials.txt");
  // A file or link that is already there could be readable by others.
  rmSync(path, { force: true });
  writeFileSync(path, text, { mode: 0o600, flag: "wx" });
  onCleanUp(() => removeQuietly(path));
}

function reporterOf({ quiet, silent }: Flags, stream: StreamName, generated: string): Reporter {
  if (silent) return { listening() {}, event() {}, notice() {}, warn() {} };
  function inform(text: string): void {
    if (!quiet) write(stream, text);
  }
  return {
    ...quietReporter,
    listening({ urls, certificate }) {
      // Shown even when quiet, since nobody could log in otherwise.
      if (generated) write(stream, generated);
      if (certificate) inform(`certificate SHA-256 fingerprint: ${certificate.fingerprint}\n`);
      const lines = urls.map((url) => `\t- ${url.slice(0, -1)}\n`);
      inform(`listening at:\n${lines.join("")}`);
    },
    event(event) {
      quietReporter.event(event);
      if (event.event === "done") inform(`transfer complete: ${printable(event.name)} (${formatSize(event.bytes)})\n`);
    },
  };
}
