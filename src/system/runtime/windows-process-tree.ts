/** Ending a program with all that it has started, on Windows, which has neither process groups nor SIGINT to send. */
import { type ChildProcess, spawn } from "node:child_process";
import process from "node:process";
import { runsInCmd, systemProgram } from "./windows-programs.ts";

/**
 * Commands that print the parent id and the id of every process, oldest first. There are two, since recent Windows
 * lacks wmic, and a policy can forbid PowerShell.
 */
const LISTERS = [
  [
    "WindowsPowerShell\\v1.0\\powershell.exe",
    "-NoProfile",
    "-NonInteractive",
    "-Command",
    "Get-CimInstance Win32_Process | Sort-Object CreationDate | " +
    "ForEach-Object { '{0} {1}' -f $_.ParentProcessId, $_.ProcessId }",
  ],
  ["wbem\\wmic.exe", "process", "get", "ParentProcessId,ProcessId"],
] as const;
const TOOL_TIMEOUT = 15_000;
/** How often to list again, for processes that were started between a listing and the killing of their parent. */
const MAX_SWEEPS = 3;

/** The parent of each process, oldest process first. */
export type Parents = Map<number, number>;

/**
 * Kills a program and its descendants. `taskkill /t` is the last resort, as it follows no order: a stage of a pipeline
 * that outlives the one before it sees a clean end of its input.
 */
export async function killTree(leader: ChildProcess): Promise<void> {
  // Once the leader has exited, its id may be reused.
  const isRunning = () => leader.exitCode === null && leader.signalCode === null;
  if (!isRunning()) return;
  const parents = await listProcesses();
  if (!isRunning()) return;
  if (!parents) {
    await outputOf("taskkill.exe", "/pid", String(leader.pid), "/t", "/f");
    leader.kill();
    return;
  }
  const descendants = descendantsOf(leader.pid!, parents);
  // A batch file would go on to its next line. Any other program may be feeding its children, and so goes last.
  if (runsInCmd(leader.spawnfile)) leader.kill();
  killYoungestFirst(descendants);
  leader.kill();
  await sweep([leader.pid!, ...descendants], parents);
}

async function sweep(killed: number[], before: Parents): Promise<void> {
  for (let count = 0; count < MAX_SWEEPS && killed.length > 0; count++) {
    const parents = await listProcesses();
    if (!parents) return;
    killed = straysOf(killed, before, parents);
    killYoungestFirst(killed);
    before = parents;
  }
}

/** A process's descendants, oldest first. One that is older than its "parent" had another, whose id has been reused. */
export function descendantsOf(root: number, parents: Parents): number[] {
  const family = new Set<number>();
  for (const [id, parent] of parents) {
    if (id === root || family.has(parent)) family.add(id);
  }
  family.delete(root);
  return [...family];
}

/** The processes that are new since `before` and descend from killed ones, oldest first. */
export function straysOf(killed: number[], before: Parents, parents: Parents): number[] {
  // An id that is listed with another parent has been given out again.
  const ancestors = new Set(killed.filter((id) => !parents.has(id) || parents.get(id) === before.get(id)));
  const strays = [];
  for (const [id, parent] of parents) {
    if (before.get(id) === parent || !ancestors.has(parent)) continue;
    ancestors.add(id);
    strays.push(id);
  }
  return strays;
}

/** In a pipeline, the reader is younger than the writer. */
function killYoungestFirst(ids: number[]): void {
  for (const id of ids.toReversed()) {
    try {
      process.kill(id, "SIGKILL");
    } catch {
      // It has gone by itself.
    }
  }
}

async function listProcesses(): Promise<Parents | undefined> {
  for (const [path, ...args] of LISTERS) {
    const rows = (await outputOf(path, ...args)).matchAll(/^(\d+) +(\d+)/gm);
    const parents: Parents = new Map([...rows].map(([, parent, id]) => [Number(id), Number(parent)]));
    if (parents.has(process.pid)) return parents;
  }
  return undefined;
}

/** What one of Windows' programs prints, in ASCII whether or not it writes UTF-16. Empty if it cannot be run. */
async function outputOf(path: string, ...args: string[]): Promise<string> {
  let text = "";
  try {
    const tool = spawn(systemProgram(path), args, { stdio: ["ignore", "pipe", "ignore"], timeout: TOOL_TIMEOUT });
    tool.stdout.on("data", (chunk) => text += chunk.toString("latin1"));
    await new Promise((resolve, reject) => tool.on("error", reject).on("close", resolve));
  } catch {
    return "";
  }
  return text.replaceAll("\0", "");
}
