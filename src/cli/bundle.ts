#!/usr/bin/env node
// The entry of the bundles in dist/. Node starts one CommonJS file much sooner than many modules, and such a file
// cannot have the top-level `await` of main.ts.
import { main } from "./command-line.ts";

main();
