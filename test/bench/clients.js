import { start } from "../support/pipedrop.js";
import { NODE, RUNTIMES } from "../support/runtimes.js";
import { GIB } from "../support/sizes.js";
import { cargo, WAYS } from "./cargo.js";
import { accounted, alternate, medians, print } from "./measure.js";

/** `get` and `put` beside curl, with no relay, against one server for each way. */
export async function clients(bench) {
  const { file, copy, check, commands, curlArgs } = cargo(bench, GIB);
  const work = {};
  for (const way of WAYS) {
    const { url } = await start(bench, NODE, commands[way]);
    const output = way === "download" ? ["-o", copy] : [];
    const args = way === "download" ? ["get", url, copy] : ["put", file, url];
    const lines = [
      ["curl", ["curl", "-qfsS", "--noproxy", "*", ...output, ...curlArgs(way, url)]],
      ...RUNTIMES.map(({ name, command }) => [name, [...command, ...args, "--quiet"]]),
    ];
    for (const [name, argv] of lines) {
      work[`${way} ${name}`] = async () => {
        const figures = await accounted(argv);
        await check();
        return figures;
      };
    }
  }
  const results = await alternate(bench.runs, work, medians);
  const cells = (way, name) => {
    const { seconds, cpu, peak } = results[`${way} ${name}`];
    return [seconds, seconds / results[`${way} curl`].seconds, cpu, peak];
  };
  print(
    "1 GiB by get and put, from launch to end",
    ["client", ...["get", "put"].flatMap((verb) => [`${verb}, s`, "÷ curl's", "CPU s", "peak MiB"])],
    ["curl", ...RUNTIMES.map(({ name }) => name)].map((name) => [name, ...WAYS.flatMap((way) => cells(way, name))]),
  );
}
