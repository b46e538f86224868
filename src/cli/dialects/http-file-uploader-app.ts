import { Buffer } from "node:buffer";
import { guard } from "../../app/link-app.ts";
import { describeUpload, type FileFinder, formFiles, type Incoming, textFile } from "../../transfer/incoming.ts";
import { intake } from "../../transfer/upload.ts";
import { textReply } from "../../app/replies.ts";
import { declaredLength } from "../../transfer/request-body.ts";
import type { Sink, Upload } from "../../transfer/sink.ts";
import { inPlaceSink } from "../../host/sinks/file-sink.ts";
import { programSink } from "../../host/programs/program-sink.ts";
import { stdoutSink } from "../../host/sinks/stdout-sink.ts";
import { connectionOf } from "../../transfer/connection.ts";
import { isForm } from "../../http/multipart.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { programStreams } from "../output/stdio.ts";
import type { Job, RunContext } from "../plan.ts";
import { type Flags } from "./http-file-uploader-flags.ts";

/** What http_file_uploader serves for a command line. */
export function uploaderJob(flags: Flags, program: string[], { options }: RunContext): Job {
  const route = intake(sinkOf(flags, program), {
    find: finderOf(flags, program.length > 0 && !flags["require-upload"]),
    spendOnOpen: true,
    acknowledge: (exchange) => textReply(exchange, "Upload successful"),
  });
  return {
    handler: guard(route, options),
    offer: { kind: "receive", destination: flags.output ?? program[0] ?? "stdout" },
  };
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
