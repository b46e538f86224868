#!/usr/bin/env node
// @ts-check
// The command that package managers link to. Bun installs a git URL without building it, so this file is committed,
// and falls back on the source.
const { existsSync } = require("node:fs");

if (existsSync(`${__dirname}/../../dist/pipedrop.cjs`)) {
  require("../../dist/pipedrop.cjs");
} else if (process.versions.bun) {
  import("./main.ts");
} else {
  console.error("pipedrop: Cannot start: this copy has not been built. Use bunx --bun, or install it with npm.");
  process.exitCode = 1;
}
