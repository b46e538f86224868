import { statSync } from "node:fs";
import { type LinkApp, linkHandler } from "../app/link-app.ts";
import { askFirst } from "../app/middleware/ask-first.ts";
import { only } from "../app/middleware/request-line.ts";
import { TEXT } from "../app/replies.ts";
import { wantsIcon } from "../app/visitor.ts";
import { declaredLength } from "../http/request.ts";
import { drain, limit, pipe } from "../lib/stages.ts";
import { deferred, within } from "../lib/timers.ts";
import { asTransferError, disconnected } from "../lib/transfer-error.ts";
import { Spool } from "../system/io/spool.ts";
import { deliveryError } from "../transfer/connection.ts";
import { holdingReply, replyHold } from "../transfer/duplex.ts";
import { withEndMark } from "../transfer/end-mark.ts";
import { checkUnspent, type Exchange, type Handler, type HandlerOptions, replyHeaders } from "../transfer/exchange.ts";
import { checkSize } from "../transfer/limits.ts";
import { requestBody } from "../transfer/request-body.ts";
import { Transfer } from "../transfer/transfer.ts";
import { cgiEnvironment } from "./cgi-environment.ts";
import { type CgiHead, type CgiMode, readCgiHead } from "./cgi-head.ts";
import { checkPathInfo, checkStrictBody, spoolUnsizedBody } from "./cgi-request.ts";
import { findProgram, Program, type Redirection } from "./program.ts";

/** Options of {@link exec}. */
export interface ExecOptions extends HandlerOptions {
  /**
   * The program prints its own headers. `true` is `forgiving`. With `strict`, a body of no declared length is spooled
   * before the program starts, so that it has CONTENT_LENGTH. Default: all of its output is the body.
   */
  cgi?: boolean | CgiMode;
  /** Variables to add to the CGI environment. */
  env?: Record<string, string>;
  /** The working directory. Default: ours. */
  dir?: string;
  /** The reply's Content-Type. Default: `text/plain; charset=utf-8`. */
  type?: string;
  /** Bytes in the request's body; more is 413. Default: no limit. */
  maxSize?: number;
  /** Where the program's stderr goes. Default: `inherit`. */
  stderr?: Redirection;
}

/** Settings that only the command uses. */
export interface RunOptions extends ExecOptions {
  /** Look for the program in the working directory before PATH. */
  localFirst?: boolean;
  /** Let the exit status change nothing. */
  ignoreStatus?: boolean;
  /** Pass every body on as it comes, even where strict CGI would wait to learn its length. */
  streamBody?: boolean;
  /** A Content-Disposition for the reply. */
  disposition?: string;
}

/** Milliseconds for which the reply waits for the program to exit, so that one that fails at once gets a 500. */
const EXIT_WAIT = 50;
/** Output that is taken without waiting for the client, so that a short run can end by itself. */
const UNPACED_OUTPUT = 64 * 1024;
const METHODS = "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS";
const STATUSES_WITHOUT_BODY = [204, 205, 304];

/**
 * A handler that runs a program for each request: the body goes to its stdin, and its stdout is the reply, both at
 * once, except behind a proxy. A non-zero exit is a 500, or breaks the connection where the reply has begun.
 *
 * @example
 * ```ts
 * const handler = exec(["tr", "a-z", "A-Z"], { password: "open sesame" });
 * ```
 * @throws where the program or its directory cannot be found.
 */
export function exec(command: string[], options: ExecOptions = {}): Handler {
  return linkHandler({ ...options, path: options.path ?? "/" }, (app) => {
    app.use(only((exchange) => !wantsIcon(exchange)));
    app.use(askFirst((visitor, { request }) => visitor === "previewer" && request.method === "GET"));
    addProgram(app, command, options);
  });
}

/** Adds the routes that run the program, whoever asks. HEAD and OPTIONS start nothing. */
export function addProgram(app: LinkApp, command: string[], options: RunOptions): void {
  const { dir: cwd = "." } = options;
  if (!statSync(cwd, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Error(`Cannot run in "${cwd}": no such folder`);
  }
  const file = findProgram(command[0] ?? "", { cwd, first: options.localFirst ? cwd : undefined });
  const needsLength = options.cgi === "strict" && !options.streamBody;

  async function answer(exchange: Exchange): Promise<Response> {
    checkPathInfo(exchange);
    if (exchange.request.method === "HEAD") {
      await checkUnspent(exchange);
      return new Response(null, { headers: headersFor(exchange, options) });
    }
    checkSize("the request", declaredLength(exchange.request), options);
    if (needsLength) checkStrictBody(exchange.request);
    const transfer = new Transfer();
    await transfer.enter(exchange);
    try {
      const spooled = needsLength ? await spoolUnsizedBody(exchange, options) : undefined;
      if (spooled) transfer.beforeEnd(() => spooled.close());
      const env = { ...cgiEnvironment(exchange, file, spooled?.size), ...options.env };
      const program = await Program.start({ file, argv: command, env, cwd, stdout: "pipe", stderr: options.stderr });
      return await replyWithOutput(exchange, transfer, command[0]!, program, spooled, options);
    } catch (cause) {
      const error = asTransferError(cause, "Cannot run the program");
      await transfer.fail(error);
      throw error;
    }
  }

  app.options("*", () => new Response(null, { status: 204, headers: { allow: METHODS } }));
  app.all("*", (c) => answer(c.env));
}

function headersFor(exchange: Exchange, { type = TEXT, disposition }: RunOptions, own = new Headers()): Headers {
  const ours: Record<string, string> = { "content-type": type };
  if (disposition) ours["content-disposition"] = disposition;
  const headers = new Headers(replyHeaders(exchange, ours));
  for (const [name] of own) headers.delete(name);
  for (const [name, value] of own) headers.append(name, value);
  return headers;
}

/** Feeds the program and answers with its output. The transfer ends when that has been delivered, or anything fails. */
async function replyWithOutput(
  exchange: Exchange,
  transfer: Transfer,
  name: string,
  program: Program,
  spooledBody: Spool | undefined,
  options: RunOptions,
): Promise<Response> {
  const body = spooledBody?.chunks() ?? holdingReply(exchange, requestBody(exchange));
  const spool = new Spool();
  spool.replay = false;
  const failed = deferred<never>();
  failed.promise.catch(() => {});
  let sending = !spooledBody;

  transfer.beforeEnd(async (error) => {
    body.cancel?.(error ?? disconnected());
    if (error) {
      failed.reject(error);
      spool.end(error);
      await program.interrupt();
    } else {
      program.release();
    }
    spool.close();
  });
  const item = await transfer.add(exchange, { name });
  item.start();

  async function feedInput(): Promise<void> {
    let reading = true;
    // What a program leaves unread is still taken: a browser would not look at the reply otherwise.
    async function write(chunk: Uint8Array): Promise<void> {
      if (reading) reading = await program.write(chunk);
    }
    await pipe(limit(body, (size) => checkSize("the request", size, options)), { write });
    sending = false;
    program.endInput();
  }
  async function takeOutput(): Promise<void> {
    await spool.fill(program.output!, () => !sending && spool.size > UNPACED_OUTPUT);
    const failure = await program.exited;
    if (failure && !options.ignoreStatus) throw failure;
  }

  const fail = (cause: unknown) => transfer.fail(asTransferError(cause, "Cannot run the program"));
  if (exchange.connection) deliveryError(exchange.connection).then((error) => error && fail(error));
  const finished = Promise.all([feedInput(), takeOutput()]).then(() => spool.end());
  finished.catch(fail);

  await spool.begun();
  let head: CgiHead = { headers: new Headers(), body: spool.chunks() };
  if (options.cgi) head = await readCgiHead(head.body, options.cgi === true ? "forgiving" : options.cgi);
  await Promise.race([failed.promise, replyHold(exchange.request)]);
  await within(options.ignoreStatus ? 0 : EXIT_WAIT, Promise.race([failed.promise, finished]));

  const { status = 200 } = head;
  const headers = headersFor(exchange, options, head.headers);
  if (STATUSES_WITHOUT_BODY.includes(status)) {
    await drain(head.body);
    await transfer.succeed(item);
    return new Response(null, { status, headers });
  }
  const length = headers.has("content-length") ? Number(headers.get("content-length")) : undefined;
  const atMost = spool.complete ? spool.size : undefined;
  const content = transfer.send(exchange, item, head.body, { length, atMost, excused: () => sending });
  return withEndMark(exchange, new Response(content, { status, headers }));
}
