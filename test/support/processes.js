import { Buffer } from "node:buffer";
import { spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import process from "node:process";

/**
 * What a process does not inherit from the tests: the runner's channel and its way to allocate, and the machine's extra
 * authorities, which loopback has no use for and Node 20 parses at every start. `_` could say that nohup started it.
 */
const NOT_INHERITED = {
  NODE_TEST_CONTEXT: undefined,
  GLIBC_TUNABLES: undefined,
  NODE_EXTRA_CA_CERTS: undefined,
  _: undefined,
};

/** Bytes that arrive over time, which a test can wait on. */
export class Output {
  /** Grows by doubling, so that a look after each chunk does not copy all that came before. */
  #buffer = Buffer.alloc(0);
  #length = 0;
  /** The chunks that have come since the last look. */
  #chunks = [];
  #ended = false;
  #events = new EventEmitter().setMaxListeners(0);
  #context;

  /** `context` gives text to show when a wait fails. */
  constructor(stream, context = () => "") {
    this.#context = context;
    if (!stream) this.#ended = true;
    stream?.on("data", (chunk) => {
      this.#chunks.push(chunk);
      this.#events.emit("change");
    }).on("close", () => {
      this.#ended = true;
      this.#events.emit("change");
    });
  }

  get bytes() {
    const needed = this.#chunks.reduce((sum, chunk) => sum + chunk.length, this.#length);
    if (needed > this.#buffer.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(needed, 2 * this.#length));
      this.#buffer.copy(larger, 0, 0, this.#length);
      this.#buffer = larger;
    }
    for (const chunk of this.#chunks.splice(0)) {
      this.#length += chunk.copy(this.#buffer, this.#length);
    }
    return this.#buffer.subarray(0, this.#length);
  }

  get text() {
    return this.bytes.toString();
  }

  /** Waits until a pattern matches the text, or a function of this returns something, and gives that. */
  async until(wanted) {
    for (;;) {
      const found = wanted instanceof RegExp ? this.text.match(wanted) : wanted(this);
      if (found) return found;
      if (this.#ended) throw new Error(`Ended without ${wanted}:\n${this.text.slice(-2000)}\n${this.#context()}`);
      await once(this.#events, "change");
    }
  }

  /** Waits for the end, and gives all the bytes. */
  async all() {
    await this.until(() => this.#ended);
    return this.bytes;
  }
}

/**
 * Starts a process, which is killed when the test ends; `t` is anything with `after`. `input` is written to its stdin,
 * which is then closed; otherwise stdin stays open. `exited` gives its status, or the name of the signal that ended it.
 */
export function launch(t, [file, ...args], { input, env, ...options } = {}) {
  const child = spawn(file, args, { ...options, env: { ...process.env, ...NOT_INHERITED, ...env } });
  const stderr = new Output(child.stderr);
  const stdout = new Output(child.stdout, () => stderr.text);
  const gone = new Promise((resolve, reject) =>
    child.on("error", reject).on("exit", (code, signal) => resolve(code ?? signal))
  );
  const exited = gone.then((status) => Promise.all([stdout.all(), stderr.all()]).then(() => status));
  exited.catch(() => {});
  child.stdin?.on("error", () => {});
  if (input !== undefined) child.stdin.end(input);
  t?.after(async () => {
    child.kill("SIGKILL");
    await gone.catch(() => {});
    for (const stream of child.stdio) stream?.destroy();
  });
  return { child, pid: child.pid, stdin: child.stdin, stdout, stderr, exited, kill: (signal) => child.kill(signal) };
}

/** Runs a process to its end. */
export function run(argv, options = {}) {
  return resultOf(launch(undefined, argv, { input: "", timeout: 300_000, killSignal: "SIGKILL", ...options }));
}

/** Waits for the end of a process that `launch` has started. */
export async function resultOf({ exited, stdout, stderr }) {
  return {
    status: await exited,
    stderr: stderr.text,
    bytes: stdout.bytes,
    // Decoded only on demand: for binary data that takes longer than the transfer did.
    get stdout() {
      return stdout.text;
    },
  };
}
