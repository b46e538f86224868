/** What only Windows needs. */
import type { ChildProcess } from "node:child_process";
import process from "node:process";

export const onWindows: boolean = process.platform === "win32";

/** What may follow a program's name in the name of its file. */
export const PROGRAM_ENDINGS: string[] = onWindows ? ["", ".exe", ".com"] : [""];

/** Whether a program can lead a process group. On Windows, `detached` would open a console instead. */
export const HAS_PROCESS_GROUPS: boolean = !onWindows;

/** Signals a program's whole group, or where there are no groups the program alone. Throws if it is gone. */
export function signalGroup(leader: ChildProcess, signal: NodeJS.Signals | 0): boolean {
  return HAS_PROCESS_GROUPS ? process.kill(-leader.pid!, signal) : leader.kill(signal);
}
