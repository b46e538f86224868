import type { ChildProcess } from "node:child_process";
import { accessSync, closeSync, constants, statSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import process from "node:process";
import type { Readable, Writable } from "node:stream";
import { pause, within } from "../lib/timers.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { onCleanUp } from "../system/io/clean-up.ts";
import { ReadableChunks, writeTo } from "../system/io/node-streams.ts";
import { systemError } from "../system/io/system-error.ts";
import { forWindows, type Invocation, programFileNames } from "../system/runtime/windows-programs.ts";
import { onWindows } from "../system/runtime/windows.ts";

/** Milliseconds between SIGINT and SIGKILL. */
const KILL_AFTER = 5000;
const GROUP_POLL = 20;

/** Where a program's output goes: to our own stream of that name, to a descriptor, or nowhere. */
export type Redirection = "inherit" | "ignore" | number;

export interface Launch {
  /** The program's file, from {@link findProgram}. */
  file: string;
  argv: string[];
  /** Further arguments, which may hold a client's text. */
  clientArgs?: string[];
  env: Record<string, string | undefined>;
  cwd?: string;
  stdout: Redirection | "pipe";
  stderr?: Redirection;
}

/**
 * The file that a program's name stands for, so that a missing one is found out before any client comes.
 * A bare name is looked for in `first`, if that is given, and then on PATH.
 */
export function findProgram(name: string, { cwd = ".", first }: { cwd?: string; first?: string } = {}): string {
  const PATH = process.env.PATH ?? "";
  // Windows allows quotes around a folder there.
  const onPath = (onWindows ? PATH.replaceAll('"', "") : PATH).split(delimiter).filter(Boolean);
  if (first !== undefined) onPath.unshift(first);
  const folders = /[\\/]/.test(name) ? [cwd] : onPath;
  const fileNames = onWindows ? programFileNames(name) : [name];
  let reason = "no such program";
  for (const file of folders.flatMap((folder) => fileNames.map((fileName) => resolve(folder, fileName)))) {
    try {
      if (!statSync(file).isFile()) continue;
      reason = "it is not executable";
      accessSync(file, constants.X_OK);
      return file;
    } catch {
      // On to the next.
    }
  }
  throw new Error(`Cannot run "${name}": ${reason}`);
}

function invocationOf({ file, argv: [argv0, ...args], clientArgs = [], env }: Launch): Invocation {
  const plain = { file, args: [...args, ...clientArgs], options: { argv0, env } };
  return onWindows ? forWindows(plain, clientArgs.length > 0) : plain;
}

/** A running program, in a process group of its own. */
export class Program {
  /** Resolves when it exits: with nothing for status 0, else with the error to answer. */
  readonly exited: Promise<TransferError | undefined>;
  /** Its output, where that is piped. */
  readonly output?: ReadableChunks;
  readonly #child: ChildProcess;
  readonly #stdin: Writable;
  readonly #stdout: Readable | null;
  readonly #forget: () => void;
  #interrupted?: Promise<void>;
  #released = false;

  /** Starts a program. No shell is involved, except for a Windows batch file. */
  static async start(launch: Launch): Promise<Program> {
    const { cwd, stdout, stderr = "inherit" } = launch;
    const { file, args, options } = invocationOf(launch);
    const { spawn } = await import("node:child_process");
    const { realPipes } = await import("../system/runtime/pipes.ts");
    const { input, output } = await realPipes(stdout === "pipe") ?? {};
    try {
      const child = spawn(file, args, {
        ...options,
        cwd,
        // Windows has no groups, and would open a console instead.
        detached: !onWindows,
        stdio: [input?.theirs ?? "pipe", output?.theirs ?? stdout, stderr],
      });
      if (child.pid === undefined) throw await new Promise((resolve) => child.once("error", resolve));
      return new Program(child, input?.ours ?? child.stdin!, output?.ours ?? child.stdout);
    } catch (error) {
      input?.ours.destroy();
      output?.ours.destroy();
      throw systemError("Cannot start the program", error);
    } finally {
      if (input) closeSync(input.theirs);
      if (output) closeSync(output.theirs);
    }
  }

  private constructor(child: ChildProcess, stdin: Writable, stdout: Readable | null) {
    this.#child = child;
    this.#stdin = stdin.on("error", () => {});
    this.#stdout = stdout;
    this.output = stdout ? new ReadableChunks(stdout) : undefined;
    this.#forget = onCleanUp(() => this.interrupt());
    this.exited = new Promise((resolve) => {
      child.on("error", () => {}).once("exit", (status, signal) => {
        // A process that the program left running may hold stdin without reading, and a write would wait for ever.
        if (!this.#interrupted) this.#stdin.destroy();
        const how = signal ? `was ended by ${signal}` : `exited with status ${status}`;
        resolve(status === 0 ? undefined : new TransferError(500, "program_failed", `The program ${how}`));
      });
    });
  }

  /** Writes to its stdin. False where it no longer reads. */
  write(chunk: Uint8Array): Promise<boolean> {
    return this.#interrupted ? Promise.resolve(false) : writeTo(this.#stdin, chunk).then(() => true, () => false);
  }

  /** Tells it that its input is whole. */
  endInput(): void {
    if (!this.#interrupted) this.#stdin.end();
  }

  /** Lets go of a program that has done its work. What it started in the background is its own business. */
  release(): void {
    this.#released = true;
    this.#forget();
    this.#stdin.destroy();
    this.#stdout?.destroy();
  }

  /**
   * Ends the whole process group: with SIGINT and then SIGKILL, or on Windows at once. Stdin stays open until every
   * process is gone, so that none of them can take a cut-off input for a whole one.
   */
  interrupt(): Promise<void> {
    this.#interrupted ??= this.#end();
    return this.#interrupted;
  }

  async #end(): Promise<void> {
    if (this.#released) return;
    // The runtime would close stdin when the group's leader exits.
    Reflect.set(this.#child, "stdin", null);
    const ended = onWindows ? this.#killTree() : this.#endGroup();
    this.output?.cancel(new TransferError(500, "program_failed", "The program was interrupted"));
    await ended;
    // One that we may not signal, such as sudo, must not hold up the link or our exit for ever.
    await within(KILL_AFTER, this.exited.then(() => this.release()));
  }

  async #killTree(): Promise<void> {
    const { killTree } = await import("../system/runtime/windows-process-tree.ts");
    await killTree(this.#child);
  }

  async #endGroup(): Promise<void> {
    const deadline = Date.now() + KILL_AFTER;
    this.#signal("SIGINT");
    await within(KILL_AFTER, this.exited);
    while (Date.now() < deadline && this.#signal(0)) await pause(GROUP_POLL);
    if (Date.now() >= deadline - GROUP_POLL) this.#signal("SIGKILL");
  }

  #signal(signal: NodeJS.Signals | 0): boolean {
    try {
      return process.kill(-this.#child.pid!, signal);
    } catch {
      return false;
    }
  }
}
