// What every way of starting must be able to do. A `line` ends in `send README.md`.
import assert from "node:assert/strict";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { curl } from "../../../support/clients.js";
import { filesIn, scratch, scratchFile } from "../../../support/data.js";
import { cable, lacksNamespaces, namespace } from "../../../support/namespace.js";
import { ROOT } from "../../../support/paths.js";
import { launch, run } from "../../../support/processes.js";
import { TOKEN } from "../../../support/relay.js";
import { NODE } from "../../../support/runtimes.js";
import { README } from "./shell.js";

const LAPTOP = "192.168.77.1";
const PHONE = "192.168.77.2";

/** Sends a file, and receives one through a relay. That, the page and `--unpack` load code only on demand. */
export async function assertMovesFiles(t, shell, line) {
  const sender = await shell.serve(t, line);
  assert.equal((await curl(sender.url)).text, README);
  assert.equal(await sender.exited, 0);

  const inbox = scratch();
  const token = `--token-file ${scratchFile("token", TOKEN)}`;
  const relay = await shell.serve(t, line.replace(/send README\.md$/, `relay ${token}`));
  const receive = `receive --unpack ${inbox} --relay ${relay.url} ${token}`;
  const receiver = await shell.serve(t, line.replace(/send README\.md$/, receive));
  assert.match((await curl(["-H", "accept: text/html", receiver.url])).text, /<form/);
  const archive = await run(["tar", "cz", "README.md"], { cwd: ROOT });
  await curl(["-T", "-", receiver.url], { input: archive.bytes });
  assert.equal(await receiver.exited, 0);
  assert.deepEqual(filesIn(inbox), { "README.md": README });
}

/**
 * Sends a file with `--mdns --tls`, to a phone that has heard the announcement. Both are in network namespaces, where
 * no registry or web server can be reached, so the line must have fetched everything on an earlier run.
 */
export async function assertAnnouncesOverTls(t, shell, line) {
  if (lacksNamespaces(t)) return;
  const laptop = namespace(t);
  const phone = namespace(t);
  cable([laptop, "wlan0", LAPTOP], [phone, "wlan0", PHONE]);
  const browser = launch(t, [...phone.prefix, ...NODE.argv, join(ROOT, "test/support/mdns-browser.js"), PHONE]);
  await browser.stdout.until(/ready/);

  const sender = shell.launch(t, `${line} --mdns --tls --json --host ${LAPTOP} --port 0`, { prefix: laptop.prefix });
  const [listening] = await sender.stdout.until(/\{"event":"listening".*\n/);
  const { urls, cert } = JSON.parse(listening);
  const [record] = await browser.stdout.until(/\{"type":"SRV","name":"pipedrop\._https\._tcp\.local".*\n/);
  const { target, port } = JSON.parse(record).data;

  const trust = ["--cacert", scratchFile("cert.pem", cert), "--resolve", `${target}:${port}:${LAPTOP}`];
  const link = `https://${target}:${port}${new URL(urls[0]).pathname}`;
  const { stdout, stderr } = await run([...phone.prefix, "curl", "-qsS", "--noproxy", "*", ...trust, link]);
  assert.equal(stdout, README, stderr);
  assert.equal(await sender.exited, 0);
  await browser.stdout.until(/"type":"PTR".*"ttl":0/);
}

/** Starts a program, or a script after `runtime`, through links that have the names of the tools it stands in for. */
export async function assertKnowsItsName(shell, path, runtime = "") {
  const folder = scratch();
  for (const name of ["oneshot", "http_file_uploader"]) {
    symlinkSync(path, join(folder, name));
    assert.match(await shell.run(`${runtime} ${join(folder, name)} --help`), new RegExp(`pipedrop ${name} `));
  }
}
