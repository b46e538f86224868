#!/usr/bin/env node
// Deno looks for a script's imports beside the link that it was started through, so none here may be static.
const { Deno } = globalThis as { Deno?: { realPathSync(path: URL): string } };
const linked = Deno && /^file:.*(?<!\/main\.[jt]s)$/.test(import.meta.url);
const real = linked && (await import("node:url")).pathToFileURL(Deno.realPathSync(new URL(import.meta.url))).href;

if (real && real !== import.meta.url) await import(real);
else await (await import("./command-line.ts")).main();
