import { readFileSync } from "node:fs";
import process from "node:process";

/** The script's path as it was typed. Bun follows links in `argv`, so there only the system still knows it. */
export function scriptPath(): string {
  if (process.versions.bun) {
    try {
      const words = readFileSync("/proc/self/cmdline", "utf8").split("\0").slice(0, -1);
      const argumentCount = process.argv.length - 2;
      const upToArguments = words.slice(0, words.length - argumentCount);
      // Bun drops a `--` that follows the script.
      return upToArguments.findLast((word) => word !== "--") ?? "";
    } catch {
      // Only Linux has it.
    }
  }
  return process.argv[1] ?? "";
}

/**
 * Under Deno, loads citty with the environment hidden. Call it before anything else imports citty, which reads
 * NO_COLOR, TERM, TEST and CI as it loads, for colours that we never print. Deno would ask permission for each.
 */
export async function preloadCitty(): Promise<void> {
  if (!process.versions.deno) return;
  const { env } = process;
  process.env = {};
  try {
    await import("citty");
  } finally {
    process.env = env;
  }
}
