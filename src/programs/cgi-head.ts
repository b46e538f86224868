import { byteString } from "../http/header-value.ts";
import type { Chunks } from "../lib/chunks.ts";
import { concat, prepend } from "../lib/stages.ts";
import { TransferError } from "../lib/transfer-error.ts";

/** `strict` demands RFC 3875's header block. `forgiving` takes what leading lines look like headers. */
export type CgiMode = "forgiving" | "strict";

/** A program's output, split into its headers and the rest. */
export interface CgiHead {
  status?: number;
  headers: Headers;
  body: Chunks;
}

const MAX_HEAD_SIZE = 32 * 1024;
const LF = 10;
const HEADER = /^([\w!#$%&'*+.^`|~-]+):([\t\x20-\x7e\x80-\xff]*)\r?\n$/;
/** What a line that is not yet whole must look like to become a header or a blank line. */
const HEADER_START = /^([\w!#$%&'*+.^`|~-]*|[\w!#$%&'*+.^`|~-]+:[\t\x20-\x7e\x80-\xff]*)\r?$/;
/** The server frames the reply, whatever the program says. */
const FRAMING = ["connection", "keep-alive", "transfer-encoding"];

const broken = (reason: string) => new TransferError(500, "bad_cgi", `Cannot use the program's output: ${reason}`);

/** Reads the headers, and no further than it must, so that the body can follow as it is produced. */
export async function readCgiHead(output: Chunks, mode: CgiMode): Promise<CgiHead> {
  const headers = new Headers();
  let status: number | undefined;
  let rest: Uint8Array = new Uint8Array(0);
  let size = 0;
  let blankLine = false;
  for (;;) {
    const end = rest.indexOf(LF) + 1;
    const tooLong = size + (end || rest.length) > MAX_HEAD_SIZE;
    const line = tooLong ? "\0" : byteString(end ? rest.subarray(0, end) : rest);
    if (!end) {
      if (!HEADER_START.test(line)) break;
      const chunk = await output.read();
      if (!chunk) break;
      rest = concat(rest, chunk);
      continue;
    }
    blankLine = /^\r?\n$/.test(line);
    const [, name, value = ""] = line.match(HEADER) ?? [];
    if (name?.toLowerCase() === "status") {
      const code = value.match(/^\s*([2-5]\d\d)(\s|$)/)?.[1];
      if (!code) break;
      status = Number(code);
    } else if (name && !FRAMING.includes(name.toLowerCase())) headers.append(name, value);
    if (name || blankLine) rest = rest.subarray(end);
    if (!name) break;
    size += end;
  }
  if (mode === "strict") {
    if (!blankLine) throw broken("it does not start with headers and a blank line");
    if (!status && !headers.has("content-type") && !headers.has("location")) {
      throw broken("it has no Content-Type, Status or Location");
    }
  }
  if (!/^\d{1,15}$/.test(headers.get("content-length") ?? "0")) headers.delete("content-length");
  if (headers.has("location")) status ??= 302;
  return { status, headers, body: prepend(rest, output) };
}
