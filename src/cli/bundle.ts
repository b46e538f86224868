#!/usr/bin/env node
// The entry of dist/pipedrop.cjs, the command that npm installs. Node starts one CommonJS file much sooner than many
// modules. mdns.js stays outside it, since it finds its worker's file by its own URL.
import { main } from "./command-line.ts";

main();
