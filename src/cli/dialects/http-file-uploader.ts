import { Buffer } from "node:buffer";
import { guard } from "../../handlers/guard.ts";
import { describeUpload, type FileFinder, formFiles, type Incoming, textFile } from "../../handlers/incoming.ts";
import { intake } from "../../handlers/intake.ts";
import { textReply } from "../../handlers/replies.ts";
import { declaredLength } from "../../handlers/request-body.ts";
import type { Sink, Upload } from "../../handlers/sink.ts";
import { inPlaceSink } from "../../host/files/file-sink.ts";
import { programSink } from "../../host/programs/program-sink.ts";
import type { ListenOptions } from "../../host/server/listener.ts";
import { stdoutSink } from "../../host/stdout-sink.ts";
import { connectionOf } from "../../http/connection.ts";
import { isForm } from "../../http/multipart.ts";
import { TransferError } from "../../http/transfer-error.ts";
import { atMostOne, type FlagTable, given, UsageError, type Values } from "../flags.ts";
import { quietReporter } from "../output/quiet.ts";
import { programStreams, write } from "../output/stdio.ts";
import type { Command } from "../plan.ts";
import { integer } from "../values.ts";

const LISTENING = {
  listen: { short: "l", value: "ADDR", help: "Listen on TCP, as 127.0.0.1:8080 or [::1]:8080" },
  unix: { short: "u", value: "PATH", help: "Listen on a UNIX socket; may be combined with -l" },
  inetd: { help: "Serve one connection on stdin and stdout" },
  "accept-tcp": { help: "Accept on a TCP socket inherited as descriptor 0" },
  "accept-unix": { help: "Accept on a UNIX socket inherited as descriptor 0" },
  fd: { value: "N", help: "Another descriptor for those three" },
} as const satisfies FlagTable;

const DESTINATION = {
  stdout: { short: "O", help: "Write uploads to stdout" },
  output: { short: "o", value: "PATH", help: "Write each upload over this file, in place" },
  "remove-incomplete": { help: "Delete that file after a broken upload" },
  "rename-complete": { value: "PATH", help: "Move that file here after a whole upload" },
  program: { short: "p", value: "PATH", help: "Start this program for each request, with the upload on stdin" },
  cmdline: { short: "c", help: "The same for the command line after --" },
  method: { short: "M", help: "Append the HTTP method to the program's arguments" },
  url: { short: "U", help: "Then append the path and query" },
  "url-base64": { help: "The same, in base64" },
  "buffer-child-stdout": { short: "B", help: "Reply with the program's output once it has exited" },
  pipe: { short: "I", help: "Reply with the program's output as it comes" },
} as const satisfies FlagTable;

const REQUESTS = {
  name: { short: "n", value: "FIELD", help: "Take this form field (the first)" },
  "require-upload": { short: "r", help: "Reply 400 rather than run the program on empty input" },
  "allow-nonmultipart": { short: "P", help: "Take a body that is not a form as the upload" },
  "no-multipart": { help: "Never decode a form; needs -P" },
  parallelism: { short: "L", help: "Serve any number of requests at once (one)" },
  "parallelism-limit": { short: "j", value: "N", help: "Serve this many at once" },
  queue: { short: "Q", value: "N", help: "Let this many wait; any more get 429 (none)" },
  once: { help: "Exit after the first upload" },
  quiet: { short: "q", help: "Print no line for each connection" },
  help: { short: "h", help: "Show this help" },
} as const satisfies FlagTable;

type Table = typeof LISTENING & typeof DESTINATION & typeof REQUESTS;
type Flags = Values<Table>;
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

export const command: Command<Table> = {
  summary: "Take http_file_uploader's command line",
  usage: ["pipedrop http_file_uploader LISTENER DESTINATION [FLAGS] [-- ARGV...]"],
  examples: [
    ["pipedrop http_file_uploader -l 127.0.0.1:8080 --stdout", "print uploads"],
    ["pipedrop http_file_uploader -l 127.0.0.1:8080 -B -c -- wc", "answer from a program"],
  ],
  groups: { Listening: LISTENING, Destination: DESTINATION, Requests: REQUESTS },
  usageStatus: 1,

  plan({ flags, operands, rest = [] }) {
    const argv = [...operands, ...rest];
    check(flags, argv);
    const program = flags.program === undefined ? argv : [flags.program];
    const listeners = listenersOf(flags);
    return {
      listeners,
      access: { path: "/", anyOrigin: true, stallTimeout: 0 },
      gate: {
        count: flags.once ? 1 : Infinity,
        jobs: flags.parallelism ? Infinity : integer("-j", flags["parallelism-limit"], 1) ?? 1,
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
      prepare({ options }) {
        const route = intake(sinkOf(flags, program), {
          find: finderOf(flags, program.length > 0 && !flags["require-upload"]),
          spendOnOpen: true,
          acknowledge: (exchange) => textReply(exchange, "Upload successful"),
        });
        return {
          handler: guard(route, options),
          offer: { kind: "receive", destination: flags.output ?? program[0] ?? "stdout" },
        };
      },
    };
  },
};

function check(flags: Flags, argv: string[]): void {
  const has = (name: Name) => given(flags[name]);
  const ways = [has("listen") || has("unix"), has("inetd"), has("accept-tcp"), has("accept-unix")];
  if (ways.filter(Boolean).length !== 1) {
    throw new UsageError("Give exactly one way to listen: -l and/or -u, --inetd, --accept-tcp or --accept-unix");
  }
  if ((["stdout", "output", "program", "cmdline"] as const).filter(has).length !== 1) {
    throw new UsageError("Give exactly one destination: --stdout, --output, --program or --cmdline");
  }
  if (has("cmdline") !== argv.length > 0) {
    throw new UsageError(has("cmdline") ? "--cmdline needs a command line after --" : "Arguments need --cmdline");
  }
  for (const [name, ...others] of CONFLICTS) for (const other of others) atMostOne<Table>(flags, name, other);
  for (const [names, needed] of NEEDS) {
    const name = names.find(has);
    if (name && !needed.some(has)) throw new UsageError(`--${name} needs --${needed.join(" or --")}`);
  }
  if (has("inetd") && has("stdout") && !has("fd")) throw new UsageError("--inetd uses stdout, so --stdout needs --fd");
}

function listenersOf({ listen, unix, inetd, fd }: Flags): ListenOptions[] {
  if (listen === undefined && unix === undefined) {
    return [{ inetd, fd: integer("--fd", fd, 0) ?? (inetd ? undefined : 0) }];
  }
  const listeners: ListenOptions[] = unix === undefined ? [] : [{ unix }];
  if (listen === undefined) return listeners;
  const [, v6, v4, port] = listen.match(/^(?:\[([^\]]+)\]|([^:]+)):(\d+)$/) ?? [];
  if (!port) throw new UsageError(`--listen needs an address such as 127.0.0.1:8080, not "${listen}"`);
  return [{ host: v6 ?? v4, port: integer("--listen", port, 0, 65535) }, ...listeners];
}

function logConnection(peer?: { address: string; port: number }): void {
  const address = peer?.address.includes(":") ? `[${peer.address}]` : peer?.address;
  write("stderr", `Incoming connection from ${peer ? `${address}:${peer.port}` : "a UNIX socket"}\n`);
}

function sinkOf(flags: Flags, program: string[]): Sink {
  if (flags.stdout) return stdoutSink({ forgiving: true });
  if (flags.output !== undefined) {
    const completion = { removeIncomplete: flags["remove-incomplete"], renameComplete: flags["rename-complete"] };
    return inPlaceSink(flags.output, completion);
  }
  return programSink(program, {
    ...programStreams(flags.inetd === true && flags.fd === undefined),
    reply: flags.pipe ? "stream" : flags["buffer-child-stdout"] && "buffer",
    type: "text/plain",
    args({ request }: Upload) {
      const { target } = connectionOf(request, undefined)!;
      const url = target.replace(/^https?:\/\/[^/]*/i, "");
      return [
        ...flags.method ? [request.method] : [],
        ...flags.url ? [url] : [],
        ...flags["url-base64"] ? [Buffer.from(url, "latin1").toString("base64")] : [],
      ];
    },
  });
}

/** One upload of each request: a form's part, or the body, or with `orEmpty` no bytes at all. */
function finderOf(flags: Flags, orEmpty: boolean): FileFinder {
  const form = formFiles({ field: flags.name, take: "first-part" });
  return (exchange, next, skip) => {
    const { request } = exchange;
    const type = request.headers.get("content-type");
    const size = declaredLength(request);
    if (!request.body && (size || request.headers.has("transfer-encoding"))) {
      throw new TransferError(400, "bad_request", `Cannot take the body of a ${request.method}: use POST or PUT`);
    }
    let found: AsyncIterable<Incoming> | Iterable<Incoming> = [];
    if (isForm(type) && !flags["no-multipart"]) found = form(exchange, next, skip);
    else if (flags["allow-nonmultipart"] && (request.body || size === 0)) {
      found = [{ ...describeUpload(undefined, type), size, next }];
    }
    return (async function* () {
      let none = true;
      for await (const file of found) {
        none = false;
        yield file;
      }
      if (none && orEmpty) yield textFile(new Uint8Array(0));
    })();
  };
}
