import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { closeSync, createReadStream, openSync, readFileSync, writeSync } from "node:fs";
import { noise } from "../support/data.js";
import { run } from "../support/processes.js";
import { MIB } from "../support/sizes.js";

/** Linux's unit of time in /proc, whatever the kernel's own clock. */
const TICKS_PER_SECOND = 100;

/** Runs a command, and prints what the system has counted for it. Once it has ended, /proc has nothing. */
const ACCOUNTANT = `import json, os, subprocess, sys, time
began = time.monotonic()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, used = os.wait4(child.pid, 0)
seconds = time.monotonic() - began
print(json.dumps({"seconds": seconds, "cpu": used.ru_utime + used.ru_stime, "peak": round(used.ru_maxrss / 1024)}))
sys.exit(os.waitstatus_to_exitcode(status))`;

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Sums up runs that each give several named figures. */
export function medians(runs) {
  return Object.fromEntries(Object.keys(runs[0]).map((name) => [name, median(runs.map((run) => run[name]))]));
}

/**
 * Runs each of some named measurements in turn, once to warm up and then `runs` times, and sums up each one's results.
 * Each round starts one further on, so that a periodic hiccup of the machine does not always hit the same measurement.
 */
export async function alternate(runs, measurements, sumUp = median) {
  const names = Object.keys(measurements);
  const results = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round <= runs; round++) {
    for (const turn of names.keys()) {
      const name = names[(round + turn) % names.length];
      results[name].push(await measurements[name]());
    }
  }
  return Object.fromEntries(names.map((name) => [name, sumUp(results[name].slice(1))]));
}

/** The seconds that curl takes for a request, which must succeed. */
export async function timed(args, output = "/dev/null") {
  const { status, stdout, stderr } = await run([
    "curl",
    "-qfsS",
    "--noproxy",
    "*",
    "-o",
    output,
    "-w",
    "%{time_total}",
    ...args,
  ]);
  assert.equal(status, 0, stderr);
  return Number(stdout);
}

/** The `seconds` from launch to end of a command that must succeed, its `cpu` seconds, and its `peak` MiB. */
export async function accounted(argv) {
  const { status, stdout, stderr } = await run(["python3", "-c", ACCOUNTANT, ...argv]);
  assert.equal(status, 0, stderr);
  return JSON.parse(stdout);
}

export async function hashOf(stream) {
  const hash = createHash("sha256");
  for await (
    const chunk of typeof stream === "string" ? createReadStream(stream, { highWaterMark: MIB }) : stream
  ) hash.update(chunk);
  return hash.digest("hex");
}

/** Writes a file of `block(index)`s, a MiB each, between a head and a tail. Gives the hash of the blocks. */
export function writeBlocks(path, size, block = (index) => noise(MIB, index), head = "", tail = "") {
  const hash = createHash("sha256");
  const fd = openSync(path, "w");
  writeSync(fd, head);
  for (let index = 0; index < size / MIB; index++) {
    const bytes = block(index);
    hash.update(bytes);
    writeSync(fd, bytes);
  }
  writeSync(fd, tail);
  closeSync(fd);
  return hash.digest("hex");
}

/** The most memory that a running process has had resident, in MiB. */
export function peakMemory(pid) {
  return Math.round(readFileSync(`/proc/${pid}/status`, "utf8").match(/VmHWM:\s*(\d+)/)[1] / 1024);
}

/** The processor time that a running process has used, in all its threads and in the kernel. */
export function cpuSeconds(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ").at(-1).split(" ");
  const [user, system] = fields.slice(11, 13).map(Number);
  return (user + system) / TICKS_PER_SECOND;
}

/** Prints rows as a Markdown table. */
export function print(title, header, rows) {
  const cell = (value) =>
    typeof value === "number" && !Number.isInteger(value) ? value.toFixed(2) : String(value ?? "");
  const cells = [header, ...rows].map((row) => header.map((_, index) => cell(row[index])));
  const widths = header.map((_, index) => Math.max(...cells.map((row) => row[index].length)));
  cells.splice(1, 0, widths.map((width) => "-".repeat(width)));
  const lines = cells.map((row) => `| ${row.map((text, index) => text.padEnd(widths[index])).join(" | ")} |`);
  console.log(`\n${title}\n\n${lines.join("\n")}`);
}
