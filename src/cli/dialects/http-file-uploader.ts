import type { ListenOptions } from "../../server/listener.ts";
import { defineServerCommand } from "../define-command.ts";
import { atMostOne, given, UsageError } from "../flags.ts";
import { quietReporter } from "../output/reporter.ts";
import { write } from "../output/stdio.ts";
import { integer } from "../values.ts";
import { uploaderJob } from "./http-file-uploader-app.ts";
import { type Flags, GROUPS, type Table } from "./http-file-uploader-flags.ts";

type Name = keyof Table;

/** Each flag on the left cannot be combined with any on its right. */
const CONFLICTS: [Name, ...Name[]][] = [
  ["parallelism", "output", "stdout", "once", "queue", "parallelism-limit"],
  ["parallelism-limit", "output", "stdout", "once"],
  ["queue", "once"],
  ["buffer-child-stdout", "pipe"],
  ["url", "url-base64"],
  ["no-multipart", "require-upload", "name"],
];

/** Each flag on the left needs one of those on its right. */
const NEEDS: [Name[], Name[]][] = [
  [["fd"], ["inetd", "accept-tcp", "accept-unix"]],
  [["buffer-child-stdout", "pipe", "method", "url", "url-base64"], ["program", "cmdline"]],
  [["remove-incomplete", "rename-complete"], ["output"]],
  [["no-multipart"], ["allow-nonmultipart"]],
];

export const command = defineServerCommand<Table>({
  meta: { name: "http_file_uploader", description: "Take http_file_uploader's command line" },
  usage: ["pipedrop http_file_uploader LISTENER DESTINATION [FLAGS] [-- ARGV...]"],
  examples: [
    ["pipedrop http_file_uploader -l 127.0.0.1:8080 --stdout", "print uploads"],
    ["pipedrop http_file_uploader -l 127.0.0.1:8080 -B -c -- wc", "answer from a program"],
  ],
  groups: GROUPS,
  takesProgram: true,
  usageStatus: 1,

  plan({ flags, operands, rest = [] }) {
    const argv = [...operands, ...rest];
    check(flags, argv);
    const program = flags.program === undefined ? argv : [flags.program];
    const listeners = listenersOf(flags);
    const jobs = integer("-j", flags["parallelism-limit"], 1) ?? 1;
    return {
      listeners,
      access: { path: "/", anyOrigin: true, stallTimeout: 0 },
      gate: {
        count: flags.once ? 1 : Infinity,
        jobs: flags.parallelism ? Infinity : jobs,
        queue: integer("-Q", flags.queue, 1) ?? 0,
      },
      statuses: { transferFailed: 0 },
      reporter: {
        ...quietReporter,
        connection: flags.quiet ? undefined : logConnection,
        listening({ urls }) {
          // Nobody could find the server otherwise.
          if (listeners[0]!.port === 0) write("stderr", `Listening on ${urls[0]}\n`);
        },
      },
      prepare: (run) => uploaderJob(flags, program, run),
    };
  },
});

function check(flags: Flags, argv: string[]): void {
  const has = (name: Name) => given(flags[name]);
  const ways = [has("listen") || has("unix"), has("inetd"), has("accept-tcp"), has("accept-unix")];
  if (ways.filter(Boolean).length !== 1) {
    throw new UsageError("Give exactly one way to listen: -l and/or -u, --inetd, --accept-tcp or --accept-unix");
  }
  if ((["stdout", "output", "program", "cmdline"] as const).filter(has).length !== 1) {
    throw new UsageError("Give exactly one destination: --stdout, --output, --program or --cmdline");
  }
  if (has("cmdline") && argv.length === 0) throw new UsageError("--cmdline needs a command line after --");
  if (!has("cmdline") && argv.length > 0) throw new UsageError("Arguments need --cmdline");
  for (const [name, ...others] of CONFLICTS) {
    for (const other of others) atMostOne<Table>(flags, name, other);
  }
  for (const [names, needed] of NEEDS) {
    const name = names.find(has);
    if (name && !needed.some(has)) throw new UsageError(`--${name} needs --${needed.join(" or --")}`);
  }
  if (has("inetd") && has("stdout") && !has("fd")) throw new UsageError("--inetd uses stdout, so --stdout needs --fd");
}

function listenersOf({ listen, unix, inetd, fd }: Flags): ListenOptions[] {
  const listeners: ListenOptions[] = [];
  if (listen !== undefined) listeners.push(tcpListener(listen));
  if (unix !== undefined) listeners.push({ unix });
  if (listeners.length > 0) return listeners;
  const descriptor = integer("--fd", fd, 0);
  if (inetd) return [{ inetd, fd: descriptor }];
  return [{ fd: descriptor ?? 0 }];
}

function tcpListener(address: string): ListenOptions {
  const match = address.match(/^(?:\[([^\]]+)\]|([^:]+)):(\d+)$/);
  if (!match) throw new UsageError(`--listen needs an address such as 127.0.0.1:8080, not "${address}"`);
  const [, bracketedHost, plainHost, port] = match;
  return { host: bracketedHost ?? plainHost, port: integer("--listen", port, 0, 65535) };
}

function logConnection(peer?: { address: string; port: number }): void {
  let origin = "a UNIX socket";
  if (peer) {
    const address = peer.address.includes(":") ? `[${peer.address}]` : peer.address;
    origin = `${address}:${peer.port}`;
  }
  write("stderr", `Incoming connection from ${origin}\n`);
}
