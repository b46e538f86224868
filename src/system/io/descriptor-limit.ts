import { readFileSync } from "node:fs";
import { mayReadAnyFile } from "../runtime/deno.ts";

/** How many descriptors this process may have, where that can be read. Each runtime raises it to the hard limit. */
export function descriptorLimit(): number | undefined {
  try {
    const text = mayReadAnyFile() ? readFileSync("/proc/self/limits", "utf8") : "";
    return Number(/^Max open files +(\d+)/m.exec(text)?.[1]) || undefined;
  } catch {
    // Only Linux has it.
    return undefined;
  }
}
