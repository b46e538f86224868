/** nohup has a process ignore SIGHUP, but Node undoes that as it starts. So it must be told by what else it leaves. */
import { fstatSync, readFileSync, readSync } from "node:fs";
import process from "node:process";
import { codeOf } from "../system/io/system-error.ts";
import { mayReadAnyFile, optionalVariable } from "../system/runtime/deno.ts";

/** The device number of /dev/null on Linux. */
const NULL_DEVICE = 0x103;

/** Whether this process was meant to ignore SIGHUP. Ask before listening for that signal. */
export function isUnderNohup(): boolean {
  // Bash and zsh name the program that they start.
  if (/(^|\/)g?nohup$/.test(optionalVariable("_") ?? "")) return true;
  return process.platform === "linux" && (hasUnreadableStdin() || inheritedIgnoring());
}

/** GNU nohup replaces a terminal on stdin with /dev/null, opened for writing. That survives wrappers such as npx. */
function hasUnreadableStdin(): boolean {
  try {
    if (fstatSync(0).rdev === NULL_DEVICE) readSync(0, new Uint8Array(1));
    return false;
  } catch (error) {
    return codeOf(error) === "EBADF";
  }
}

/** Whether we still ignore it, or the script does that started us. A parent in another job may have reset it for us. */
function inheritedIgnoring(): boolean {
  if (!mayReadAnyFile()) return false;
  try {
    const own = statusOf("self");
    if (own.ignoresHangUp) return true;
    const parent = statusOf(own.parent);
    return parent.ignoresHangUp && parent.group === own.group;
  } catch {
    return false;
  }
}

/** Fields 4, 5 and 33 of a process's `stat`. The second, its name, may hold anything. */
function statusOf(id: string): { parent: string; group: string; ignoresHangUp: boolean } {
  const stat = readFileSync(`/proc/${id}/stat`, "latin1");
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  return { parent: fields[1]!, group: fields[2]!, ignoresHangUp: Number(fields[30]) % 2 === 1 };
}
