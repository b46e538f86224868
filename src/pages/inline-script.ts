import { squeeze } from "./squeeze.ts";

/** Functions that a page's script can call. Each may use its arguments and the browser's globals, and nothing else. */
type Functions = Record<string, (...args: never[]) => unknown>;

/** Shows what a bundler does to named functions. */
function probe(): unknown {
  const arrow = () => {};
  function declared() {}
  return [arrow, arrow, declared, declared];
}

/**
 * The text of a script that calls `main` with `kit`. It is read from the functions themselves, so it is ordinary
 * checked source and needs no build step. They reach each other only through `kit`, since a bundler renames imports.
 */
export function inlineScript<Kit extends Functions>(main: (kit: Kit) => void, kit: Kit): string {
  // esbuild's keepNames wraps functions in calls to a helper that stays behind in the bundle, under any name.
  const helpers = [...new Set(String(probe).replace(/^[^{]*/, "").match(/[\w$]+(?=\()/g))]
    .filter((name) => name !== "function" && name !== "return");
  const members = Object.entries(kit).map(([name, member]) => `${name}:${member}`);
  return squeeze(`"use strict";((${helpers.map((name) => `${name}=f=>f`)})=>(${main})({${members}}))()`);
}
