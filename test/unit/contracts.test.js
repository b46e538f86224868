import { join } from "node:path";
import { describe, it } from "node:test";
import { once } from "../../dist/mod.js";
import {
  archiveSource,
  directorySink,
  directoryStore,
  fileSink,
  fileSource,
  programSink,
} from "../../dist/src/host/mod.js";
import { heldStore } from "../../dist/src/tus/held-store.js";
import { toSource } from "../../dist/src/transfer/source.js";
import { casesFor } from "../support/contracts/checks.js";
import { gateContract } from "../support/contracts/gate.js";
import { sinkContract } from "../support/contracts/sink.js";
import { sourceContract } from "../support/contracts/source.js";
import { storeContract } from "../support/contracts/store.js";
import { filesIn, scratch, scratchFile } from "../support/data.js";

function keeps(name, suite, traits, make) {
  describe(`${name} keeps its contract`, () => {
    for (const { title, run } of casesFor(suite, traits)) it(title, () => run(make));
  });
}

/** A subject that works in a new folder. */
const inFolder = (build) => (options) => {
  const folder = scratch();
  return { stored: () => filesIn(folder, (bytes) => bytes), ...build(folder, options) };
};

keeps(
  "directorySink",
  sinkContract,
  ["names"],
  inFolder((folder, options) => ({ sink: directorySink(folder, options) })),
);
keeps("fileSink", sinkContract, [], inFolder((folder) => ({ sink: fileSink(join(folder, "out")) })));
keeps(
  "programSink",
  sinkContract,
  [],
  inFolder((folder) => ({
    sink: programSink(["sh", "-c", 'cat > "$0" && mv "$0" "$1"', join(scratch(), "draft"), join(folder, "out")]),
  })),
);

keeps("fileSource", sourceContract, ["exact", "sized"], (bytes) => fileSource(scratchFile("a.bin", bytes)));
keeps("a Blob", sourceContract, ["exact", "sized"], (bytes) => toSource(new Blob([bytes])));
keeps("a File", sourceContract, ["exact", "sized"], (bytes) => toSource(new File([bytes], "a.bin")));
for (const [format, traits] of [["zip", ["sized"]], ["tar", ["sized"]], ["tar.gz", []]]) {
  const make = (bytes) => archiveSource(scratch({ "a.bin": bytes, "d/b.txt": "b" }), { format });
  keeps(`archiveSource as ${format}`, sourceContract, traits, make);
}

keeps("once", gateContract, [], once);

keeps(
  "directoryStore",
  storeContract,
  ["lasting", "listed"],
  inFolder((folder) => ({ store: directoryStore(folder), again: () => directoryStore(folder) })),
);
keeps("the held store", storeContract, [], inFolder((folder) => ({ store: heldStore(directorySink(folder)) })));
