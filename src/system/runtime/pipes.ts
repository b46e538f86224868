/**
 * Real pipes for a program's stdin and stdout. Node and Bun give it sockets, which Linux cannot open again as
 * `/dev/stdin` or `/dev/stdout`. Deno gives pipes, and other systems can open a socket that way.
 *
 * Neither Node nor Bun can call pipe(2), and a named FIFO will not do: opening one after its writer has gone blocks for
 * ever. So a shell makes the pipes, and we open their ends through /proc.
 */
import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, constants, openSync } from "node:fs";
import net from "node:net";
import process from "node:process";
import type { Readable, Writable } from "node:stream";
import { Lock } from "../../lib/lock.ts";
import { after, deferred, within } from "../../lib/timers.ts";
import { bunPipeReader, bunPipeWriter } from "./bun.ts";

const { O_RDONLY, O_WRONLY, O_NONBLOCK } = constants;

/** Milliseconds without a new program after which the shell is let go. */
const IDLE_TIME = 1000;
const ANSWER_WITHIN = 10_000;

/**
 * A process holds two pipes as descriptors 5 and 6, prints its id, and reads two lines before the next pair is made.
 * The id is taken from /proc, which may belong to another PID namespace than ours and number processes differently.
 *
 * Most shells make a pipe for a here-document, which costs no new process. Bash before 5.1 makes a file, and so goes on
 * to the second loop, where the middle of a pipeline has a pipe on either side.
 */
const SCRIPT = `
read -r id rest </proc/self/stat
while
  exec 5<<END 6<<END
line
END
line
END
  test -p /proc/self/fd/5
do
  read -r line <&5
  read -r line <&6
  echo "$id"
  read -r line && read -r line || exit
done

exec 3<&0 4>&1
while
  : | { exec 5<&0 6>&1 <&3 >&4; read -r id rest </proc/self/stat; echo "$id"; read -r line; } | :
  read -r line
do :; done`;
const INPUT_PIPE = 5;
const OUTPUT_PIPE = 6;
const NEXT_PAIR = "\n\n";

/** One pipe: our end, and the descriptor of the program's, which the caller closes once the program has it. */
export interface Pipe<Stream> {
  ours: Stream;
  theirs: number;
}

export interface Pipes {
  input: Pipe<Writable>;
  output?: Pipe<Readable>;
}

/** A shell that makes pairs of pipes. Consecutive programs share it, since it costs as much to start as they do. */
class PipeMaker {
  ended = false;
  readonly #shell: ChildProcess;
  #cancelIdle = () => {};
  /** The id of the process that holds the next pair, or nothing once the shell has gone. */
  #holder = deferred<string | undefined>();

  constructor() {
    // In a group of its own, Ctrl-C does not reach it. It ends with its stdin, and so with us.
    this.#shell = spawn("/bin/sh", ["-c", SCRIPT], {
      env: {},
      cwd: "/",
      detached: true,
      stdio: ["pipe", "pipe", "ignore"],
    });
    this.#shell.on("error", () => this.#end()).on("exit", () => this.#end());
    this.#shell.stdin?.on("error", () => this.#end());
    this.#shell.stdout?.on("data", (line) => this.#holder.resolve(String(line).trim()));
    // Waiting for the next program is no reason to stay alive.
    for (const part of [this.#shell, this.#shell.stdin, this.#shell.stdout]) (part as { unref?(): void })?.unref?.();
  }

  /** Opens the next pair. One call at a time. */
  async take(withOutput: boolean): Promise<Pipes | undefined> {
    this.#cancelIdle();
    const holder = await within(ANSWER_WITHIN, this.#holder.promise);
    if (!holder) this.#end();
    if (!holder || this.ended) return undefined;
    this.#cancelIdle = after(IDLE_TIME, () => this.#end(), { background: true });
    this.#holder = deferred();
    try {
      return openPipes(holder, withOutput);
    } finally {
      this.#shell.stdin!.write(NEXT_PAIR);
    }
  }

  #end(): void {
    this.ended = true;
    this.#holder.resolve(undefined);
    this.#shell.stdin?.destroy();
  }
}

function openPipes(holder: string, withOutput: boolean): Pipes {
  const opened: number[] = [];
  // Each opening has flags of its own, so the program's ends block while ours do not.
  function open(pipe: number, flags: number): number {
    const fd = openSync(`/proc/${holder}/fd/${pipe}`, flags);
    opened.push(fd);
    return fd;
  }
  try {
    const theirInput = open(INPUT_PIPE, O_RDONLY);
    const ourInput = open(INPUT_PIPE, O_WRONLY | O_NONBLOCK);
    if (!withOutput) return { input: { ours: writerOn(ourInput), theirs: theirInput } };
    const theirOutput = open(OUTPUT_PIPE, O_WRONLY);
    const ourOutput = open(OUTPUT_PIPE, O_RDONLY | O_NONBLOCK);
    return {
      input: { ours: writerOn(ourInput), theirs: theirInput },
      output: { ours: readerOn(ourOutput), theirs: theirOutput },
    };
  } catch (error) {
    for (const fd of opened) closeSync(fd);
    throw error;
  }
}

function writerOn(fd: number): Writable {
  if (process.versions.bun) return bunPipeWriter(fd);
  const socket = new net.Socket({ fd, readable: false, writable: true });
  // A pipe cannot be shut down as a socket can: only closing it ends the input.
  socket._final = (done) => done();
  return socket;
}

function readerOn(fd: number): Readable {
  if (process.versions.bun) return bunPipeReader(fd);
  return new net.Socket({ fd, readable: true, writable: false });
}

let maker: PipeMaker | undefined;
const lock = new Lock();

/** Pipes for one program. Nothing where the runtime's own stdio is enough, or where /bin/sh or /proc is missing. */
export async function realPipes(withOutput: boolean): Promise<Pipes | undefined> {
  if (process.platform !== "linux" || process.versions.deno) return undefined;
  try {
    return await lock.hold(() => {
      if (!maker || maker.ended) maker = new PipeMaker();
      return maker.take(withOutput);
    });
  } catch {
    // Most programs do as well with sockets, and a lack of descriptors or processes shows when one is started.
    return undefined;
  }
}
