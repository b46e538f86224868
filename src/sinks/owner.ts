/**
 * Identifies the process that owns a temporary file, so that another can tell whether it has ended. A process id is
 * valid only on one machine, for one boot, and in one namespace. In doubt, the owner counts as alive.
 */
import { readFileSync, readlinkSync } from "node:fs";
import { hostname, uptime } from "node:os";
import process from "node:process";
import { codeOf } from "../system/io/system-error.ts";
import { mayReadAnyFile } from "../system/runtime/deno.ts";

/** Each field but the last is a hash, or UNKNOWN. */
interface Owner {
  /** The installed system. Containers and new machines often have the same host name, so that alone is not enough. */
  machine: string;
  boot: string;
  /** The namespace in which its process id is valid. */
  space: string;
  /** When it started, which tells it from a later process with its id. Empty where that is not known. */
  started: string;
}

const HASH_LENGTH = 7;
const UNKNOWN = "z".repeat(HASH_LENGTH);
const TAG = /^(?<machine>.{7})(?<boot>.{7})(?<space>.{7})(?<started>\d*)$/;
/** Where the start time is in /proc/PID/stat, counted from the field after the program's name. */
const START_TIME_FIELD = 19;

let self: Owner | undefined;

/** What stands for this process in a file's name, beside its id. */
export function ownerTag(): string {
  self ??= identify();
  return self.machine + self.boot + self.space + self.started;
}

/** Whether the owner of a file that was last used at this time is known to have ended. */
export function hasEnded(tag: string, pid: number, lastUsed: number): boolean {
  const owner = tag.match(TAG)?.groups as Owner | undefined;
  // Version 0.1.0 names only the host.
  if (!owner) return tag === hash(hostname()) && !exists(pid);
  self ??= identify();
  if (owner.boot !== self.boot) {
    const rebooted = areSame(owner.machine, self.machine);
    return rebooted && lastUsed < Date.now() - uptime() * 1000;
  }
  if (!areSame(owner.space, self.space)) return false;
  if (!exists(pid)) return true;
  const started = startTimeOf(pid);
  return started !== "" && owner.started !== "" && started !== owner.started;
}

/** Whether the owner of a file is known to be running. For some owners both this and `hasEnded` are false. */
export function isRunning(tag: string, pid: number): boolean {
  const owner = tag.match(TAG)?.groups as Owner | undefined;
  self ??= identify();
  const isVisible = owner?.boot === self.boot && areSame(owner.space, self.space);
  return isVisible && !hasEnded(tag, pid, Date.now());
}

function identify(): Owner {
  if (process.platform !== "linux" && process.platform !== "android") {
    return { machine: UNKNOWN, boot: UNKNOWN, space: field(`${process.platform} ${hostname()}`), started: "" };
  }
  const boot = systemText("/proc/sys/kernel/random/boot_id");
  const processes = systemLink("/proc/self/ns/pid");
  if (!boot || !processes) return { machine: UNKNOWN, boot: UNKNOWN, space: UNKNOWN, started: "" };
  const machine = systemText("/etc/machine-id");
  return {
    machine: /^[0-9a-f]{32}$/.test(machine) ? field(`${machine} ${hostname()}`) : UNKNOWN,
    boot: field(boot),
    // A time namespace shifts the start times that its processes see.
    space: field(`${processes} ${systemLink("/proc/self/ns/time")} ${hostname()}`),
    started: startTimeOf(process.pid),
  };
}

function exists(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return true;
  } catch (error) {
    return codeOf(error) !== "ESRCH";
  }
}

/** In clock ticks since the boot, or empty. */
function startTimeOf(pid: number): string {
  const isSelf = pid === process.pid;
  // A /proc that was mounted for an outer namespace lists an id for each level, and numbers processes its own way.
  if (!isSelf && !/^NSpid:\s+\d+$/m.test(systemText("/proc/self/status"))) return "";
  const status = systemText(`/proc/${isSelf ? "self" : pid}/stat`);
  const fields = status.slice(status.lastIndexOf(")") + 2).split(" ");
  return fields[START_TIME_FIELD] ?? "";
}

function systemText(path: string): string {
  return ifReadable(() => readFileSync(path, "utf8").trim());
}

function systemLink(path: string): string {
  return ifReadable(() => readlinkSync(path));
}

function ifReadable(read: () => string): string {
  try {
    return mayReadAnyFile() ? read() : "";
  } catch {
    return "";
  }
}

function areSame(theirs: string, ours: string): boolean {
  return theirs === ours && ours !== UNKNOWN;
}

function field(text: string): string {
  return hash(text).padStart(HASH_LENGTH, "0");
}

function hash(text: string): string {
  let value = 7;
  for (const character of text) value = Math.imul(value, 31) + character.charCodeAt(0);
  return (value >>> 0).toString(36);
}
