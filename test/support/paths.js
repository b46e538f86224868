import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** A program that the test package installs: node (24), deno, bun, wrangler and so on. */
export const binary = (name) => join(ROOT, "test/node_modules/.bin", name);
