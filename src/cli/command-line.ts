import { basename } from "node:path";
import process from "node:process";
import { scriptPath } from "../system/runtime/bun.ts";
import { withoutEnvironment } from "../system/runtime/deno.ts";
import { restrainHeap } from "../system/runtime/heap.ts";
import { flush } from "./output/stdio.ts";

/** Runs this process's command line and exits. If it was started under a dialect's name, it uses that dialect. */
export async function main(): Promise<never> {
  const { DIALECTS, dispatch } = await withoutEnvironment(() => import("./commands.ts"));
  const args = process.argv.slice(2);
  const startedAs = basename(scriptPath());
  if (DIALECTS.includes(startedAs)) args.unshift(startedAs);
  restrainHeap();
  const status = await dispatch(args);
  await flush();
  // An open stdin or a sink's timers would otherwise keep the process alive.
  process.exit(status);
}
