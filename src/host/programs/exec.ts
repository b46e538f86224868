import { statSync } from "node:fs";
import type { Turn } from "../../gate/gate.ts";
import {
  checkUnspent,
  confirmDelivery,
  type Exchange,
  type Handler,
  type HandlerOptions,
  replyHeaders,
  type Route,
} from "../../transfer/exchange.ts";
import { guard } from "../../app/link-app.ts";
import { checkSize } from "../../transfer/limits.ts";
import { outgoing } from "../../transfer/reply-body.ts";
import { pages, TEXT } from "../../app/replies.ts";
import { declaredLength, requestBody } from "../../transfer/request-body.ts";
import { reportRefusal, Transfer } from "../../transfer/transfer.ts";
import { visitorOf, wantsIcon } from "../../app/middleware/visitor.ts";
import { deliveryError } from "../../transfer/connection.ts";
import { createHasher } from "../../http/digest.ts";
import { toHex } from "../../lib/hex.ts";
import { borrow, pullStream } from "../../lib/lending.ts";
import { asTransferError, disconnected, notFound, type TransferError } from "../../lib/transfer-error.ts";
import { deferred, within } from "../../lib/timers.ts";
import { Spool } from "../io/spool.ts";
import { cgiEnvironment } from "./cgi-environment.ts";
import { type CgiHead, type CgiMode, readCgiHead } from "./cgi-head.ts";
import { spoolOutput } from "./output.ts";
import { findProgram, Program, type Redirection } from "./program.ts";

/** Options of {@link exec}. */
export interface ExecOptions extends HandlerOptions {
  /** The program prints its own headers. `true` is `forgiving`. Default: all of its output is the body. */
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
  /** A Content-Disposition for the reply. */
  disposition?: string;
}

/** Milliseconds that first output waits for an exit, so that a program that fails at once gets a 500. */
const EXIT_WAIT = 50;
const METHODS = "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS";

/**
 * A handler that runs a program for each request: the body goes to its stdin, and its stdout is the reply, both at
 * once. A non-zero exit is a 500, or breaks the connection where the reply has begun.
 *
 * @throws where the program or its directory cannot be found.
 */
export function exec(command: string[], options: ExecOptions = {}): Handler {
  const run = programRoute(command, options);
  return guard(async (exchange) => {
    if (wantsIcon(exchange)) throw notFound();
    if (exchange.request.method !== "GET" || visitorOf(exchange) !== "previewer") return await run(exchange);
    await checkUnspent(exchange);
    return (await pages()).proceedPage(exchange.url);
  }, { ...options, path: options.path ?? "/" });
}

/** The route that runs the program, whoever asks. HEAD and OPTIONS start nothing. */
export function programRoute(command: string[], options: RunOptions): Route {
  const { dir: cwd = "." } = options;
  if (!statSync(cwd, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Error(`Cannot run in "${cwd}": no such folder`);
  }
  const file = findProgram(command[0] ?? "", { cwd, first: options.localFirst ? cwd : undefined });

  return async (exchange) => {
    const { request, gate, client } = exchange;
    if (request.method === "OPTIONS") return new Response(null, { status: 204, headers: { allow: METHODS } });
    if (request.method === "HEAD") {
      await checkUnspent(exchange);
      return new Response(null, { headers: headersFor(exchange, options) });
    }
    checkSize("the request", declaredLength(request), options);
    const turn = await gate.enter(client);
    const env = { ...cgiEnvironment(exchange, file), ...options.env };
    let program: Program;
    try {
      program = await Program.start({ file, argv: command, env, cwd, stdout: "pipe", stderr: options.stderr });
    } catch (error) {
      reportRefusal(exchange, error as TransferError);
      await turn.leave();
      throw error;
    }
    return await converse(exchange, program, turn, new Transfer(exchange, command[0]!), options);
  };
}

function headersFor(exchange: Exchange, { type = TEXT, disposition }: RunOptions, own = new Headers()): Headers {
  const ours = { "content-type": type, ...disposition && { "content-disposition": disposition } };
  const headers = new Headers(replyHeaders(exchange, ours));
  for (const [name] of own) headers.delete(name);
  for (const [name, value] of own) headers.append(name, value);
  return headers;
}

/** Feeds the program and answers with its output. The turn ends when the reply has been delivered, or anything fails. */
async function converse(exchange: Exchange, program: Program, turn: Turn, transfer: Transfer, options: RunOptions) {
  const body = requestBody(exchange);
  const spool = Object.assign(new Spool(), { replay: false });
  const failed = deferred<never>();
  const hasher = exchange.options.sha256 ? await createHasher(exchange.connection) : undefined;
  let sending = true;
  let ended: Promise<void> | undefined;

  const end = (error?: TransferError) =>
    ended ??= (async () => {
      body.interrupt(error ?? disconnected());
      if (error) {
        failed.reject(error);
        spool.end(error);
        transfer.fail(error);
        await program.interrupt();
      } else {
        await finished.catch(() => {});
        transfer.done({ sha256: hasher && toHex(hasher.digest()) });
        program.release();
      }
      spool.close();
      await turn.leave({ whole: !error });
    })();
  const fail = (cause: unknown) => end(asTransferError(cause, "Cannot run the program"));

  async function feed(): Promise<void> {
    let size = 0;
    let reading = true;
    // What a program leaves unread is still taken: a browser would not look at the reply otherwise.
    for (let chunk; (chunk = await body.next());) {
      checkSize("the request", size += chunk.length, options);
      reading &&= await program.write(chunk);
    }
    sending = false;
    program.endInput();
  }
  async function drain(): Promise<void> {
    await spoolOutput(program, spool, () => !sending && spool.size > 64 * 1024);
    const failure = await program.exited;
    if (failure && !options.ignoreStatus) throw failure;
  }

  failed.promise.catch(() => {});
  if (exchange.connection) deliveryError(exchange.connection).then((error) => error && fail(error));
  const finished = Promise.all([feed(), drain()]).then(() => spool.end());
  finished.catch(fail);

  const reader = borrow(spool.stream());
  let head: CgiHead = { headers: new Headers(), body: async () => (await reader.read()).value };
  try {
    await spool.begun();
    if (options.cgi) head = await readCgiHead(head.body, options.cgi === true ? "forgiving" : options.cgi);
    await within(options.ignoreStatus ? 0 : EXIT_WAIT, Promise.race([failed.promise, finished]));
  } catch (error) {
    await fail(error);
    throw error;
  }

  const { status = 200 } = head;
  const headers = headersFor(exchange, options, head.headers);
  if ([204, 205, 304].includes(status)) {
    try {
      while (await head.body());
    } finally {
      await end();
    }
    return new Response(null, { status, headers });
  }
  confirmDelivery(exchange);
  const content = pullStream({
    async next(lent) {
      const chunk = await head.body();
      return lent || !chunk ? chunk : new Uint8Array(chunk);
    },
  });
  return new Response(
    outgoing(exchange, content, {
      length: headers.has("content-length") ? Number(headers.get("content-length")) : undefined,
      excused: () => sending,
      onChunk(chunk) {
        hasher?.update(chunk);
        transfer.add(chunk.length);
      },
      onEnd: (error) => void end(error),
    }),
    { status, headers },
  );
}
