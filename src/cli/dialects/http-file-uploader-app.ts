import { Buffer } from "node:buffer";
import { linkHandler } from "../../app/link-app.ts";
import { textReply } from "../../app/replies.ts";
import { isForm } from "../../http/multipart.ts";
import { declaredLength } from "../../http/request.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { programSink } from "../../programs/program-sink.ts";
import { inPlaceSink } from "../../sinks/file-sink.ts";
import { stdoutSink } from "../../sinks/stdout-sink.ts";
import { connectionOf } from "../../transfer/connection.ts";
import type { Exchange } from "../../transfer/exchange.ts";
import {
  describeUpload,
  type FileFinder,
  formFiles,
  type IncomingFile,
  type IncomingFiles,
  textFile,
} from "../../transfer/incoming.ts";
import type { Sink, Upload } from "../../transfer/sink.ts";
import { upload } from "../../transfer/upload.ts";
import { programStreams } from "../output/stdio.ts";
import type { Job, RunContext } from "../plan.ts";
import type { Flags } from "./http-file-uploader-flags.ts";

/** What http_file_uploader serves for a command line: any method, at any path. */
export function uploaderJob(flags: Flags, program: string[], { options }: RunContext): Job {
  const sink = sinkOf(flags, program);
  const runsOnEmptyInput = program.length > 0 && !flags["require-upload"];
  const find: FileFinder = (exchange, body) => {
    const files = uploadIn(exchange, body, flags);
    return runsOnEmptyInput ? orEmptyFile(files) : files;
  };
  const handler = linkHandler(options, (app) => {
    app.all("*", async (c) => {
      const reply = await upload(c.env, sink, { find, spendOnOpen: true });
      return reply ?? textReply(c.env, "Upload successful");
    });
  });
  return { handler, offer: { kind: "receive", destination: flags.output ?? program[0] ?? "stdout" } };
}

function sinkOf(flags: Flags, program: string[]): Sink {
  if (flags.stdout) return stdoutSink({ forgiving: true });
  if (flags.output !== undefined) {
    const completion = { removeIncomplete: flags["remove-incomplete"], renameComplete: flags["rename-complete"] };
    return inPlaceSink(flags.output, completion);
  }
  const buffered = flags["buffer-child-stdout"] ? "buffer" : false;
  return programSink(program, {
    ...programStreams(flags.inetd === true && flags.fd === undefined),
    reply: flags.pipe ? "stream" : buffered,
    type: "text/plain",
    args({ request }: Upload) {
      const { target } = connectionOf(request, undefined)!;
      const url = target.replace(/^https?:\/\/[^/]*/i, "");
      const args = [];
      if (flags.method) args.push(request.method);
      if (flags.url) args.push(url);
      if (flags["url-base64"]) args.push(Buffer.from(url, "latin1").toString("base64"));
      return args;
    },
  });
}

/** The one upload of a request, if it has any: a form's part, or the body. */
function uploadIn(exchange: Exchange, body: Chunks, flags: Flags): IncomingFiles {
  const { request } = exchange;
  const type = request.headers.get("content-type");
  const size = declaredLength(request);
  if (!request.body && (size || request.headers.has("transfer-encoding"))) {
    throw new TransferError(400, "bad_request", `Cannot take the body of a ${request.method}: use POST or PUT`);
  }
  if (isForm(type) && !flags["no-multipart"]) {
    return formFiles(exchange, body, { field: flags.name, take: "first-part" });
  }
  const hasBody = request.body !== null || size === 0;
  return flags["allow-nonmultipart"] && hasBody ? [{ ...describeUpload(undefined, type), size, content: body }] : [];
}

async function* orEmptyFile(files: IncomingFiles): AsyncGenerator<IncomingFile> {
  let none = true;
  for await (const file of files) {
    none = false;
    yield file;
  }
  if (none) yield textFile(new Uint8Array(0));
}
