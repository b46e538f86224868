// Real client programs against a one-time link.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { assertFetches, assertToolFetches, DOWNLOAD_TOOLS, runClient } from "../../support/download-tools.js";
import { lacks, skip } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { anywhere, everywhere } from "../../support/runtimes.js";
import { tusUpload } from "../../support/tus.js";

/** One that fits in a socket's buffers, and one that does not. */
const CONTENTS = [noise(1_500_000), noise(20_000_000)];
const FILES = CONTENTS.map((content) => scratchFile("data.bin", content));
const [, BIG] = CONTENTS;
/** Debian's packages are for its own Python, which another on PATH may hide. */
const PYTHON = "/usr/bin/python3";

for (const name of Object.keys(DOWNLOAD_TOOLS)) {
  anywhere(`${name} saves the file, and spends the link`, async (t, runtime) => {
    if (lacks(t, name)) return;
    const fetchOne = (file, index) => assertToolFetches(name, () => start(t, runtime, ["send", file]), CONTENTS[index]);
    await Promise.all(FILES.map(fetchOne));
  });
}

anywhere("wget resumes a download, and uploads a file", async (t, runtime) => {
  if (lacks(t, "wget")) return;
  const folder = scratch();
  const [sender, receiver] = await Promise.all(
    [["send", FILES[1]], ["receive", folder]].map((args) => start(t, runtime, args)),
  );
  const wget = "wget --no-config --no-hsts -q";
  const twice = `${wget} -O - "$0" | head -c 1000000 >out; ${wget} -c -O out "$0"`;
  await assertFetches(["sh", "-c", twice, sender.url], sender, BIG);
  await runClient([...wget.split(" "), "--method=PUT", `--body-file=${FILES[1]}`, `${receiver.url}a.bin`]);
  assert.deepEqual([await receiver.exited, filesIn(folder, sha256)], [0, { "a.bin": sha256(BIG) }]);
});

/** The checksum of each packet that ffmpeg reads. */
async function packetsOf(input) {
  const folder = await runClient([
    "ffmpeg",
    "-v",
    "error",
    "-xerror",
    "-i",
    input,
    "-c",
    "copy",
    "-f",
    "framemd5",
    "out",
  ]);
  return readFileSync(join(folder, "out"), "utf8");
}

let movies;
/** MP4s with their index at the end, within a socket's buffers and beyond; and a stream that is measured from its end. */
function makeMovies() {
  return Promise.all([["1", "a.mp4"], ["40", "a.mp4"], ["40", "a.ts"]].map(async ([frames, name]) => {
    const source = ["-f", "lavfi", "-i", "nullsrc=s=640x480,noise=alls=100:allf=t", "-f", "lavfi", "-i", "sine=d=1"];
    const folder = await runClient([
      "ffmpeg",
      "-v",
      "error",
      ...source,
      "-frames:v",
      frames,
      "-c:v",
      "mpeg4",
      "-q:v",
      "2",
      name,
    ]);
    return { file: join(folder, name), packets: await packetsOf(join(folder, name)) };
  }));
}

anywhere("ffmpeg reads every frame of a movie that it must seek in", async (t, runtime) => {
  if (lacks(t, "ffmpeg")) return;
  movies ??= makeMovies();
  await Promise.all((await movies).map(async ({ file, packets }) => {
    const server = await start(t, runtime, ["send", file, "--stall-timeout", "0"]);
    assert.equal(await packetsOf(server.url), packets);
    assert.equal(await server.exited, 0);
  }));
});

anywhere("Python's requests downloads and uploads, with a password that is not ASCII", async (t, runtime) => {
  const { status } = await run([PYTHON, "-c", "import requests"]).catch(() => ({}));
  if (status !== 0) return skip(t, "needs: apt-get install python3-requests");
  const python = (
    code,
    link,
  ) => [PYTHON, "-c", `import requests, sys\n_, link, path = sys.argv\n${code}`, link, FILES[1]];
  const login = 'auth=("", "Gr\\u00fc\\u00dfe")';
  const folder = scratch();

  const sender = await start(t, runtime, ["send", FILES[1], "--password", "Grüße"]);
  await assertFetches(python(`open("out", "wb").write(requests.get(link, ${login}).content)`, sender.url), sender, BIG);

  const receiver = await start(t, runtime, ["receive", folder, "--password", "Grüße", "--count", "3"]);
  const uploads = [
    `requests.post(link, files={"f": ("M\\u00e4rz.bin", open(path, "rb"))}, ${login})`,
    `requests.put(link + "plain", data=open(path, "rb"), ${login})`,
    `requests.put(link + "chunked", data=iter(open(path, "rb").readlines()), ${login})`,
  ];
  await runClient(python(uploads.map((call) => `${call}.raise_for_status()`).join("\n"), receiver.url));
  assert.equal(await receiver.exited, 0);
  assert.deepEqual(filesIn(folder, sha256), { "März.bin": sha256(BIG), plain: sha256(BIG), chunked: sha256(BIG) });
});

everywhere("tus-js-client uploads with each of its ways to send one file", async (t, runtime) => {
  const ways = [
    {},
    { chunkSize: 7_000_000, uploadDataDuringCreation: true },
    { chunkSize: 7_000_000, uploadLengthDeferred: true },
    { overridePatchMethod: true },
  ];
  for (const way of ways) {
    const folder = scratch();
    const server = await start(t, runtime, ["receive", folder]);
    await tusUpload(server.url, BIG, { metadata: { filename: "a.bin" }, retryDelays: null, ...way });
    assert.deepEqual([await server.exited, filesIn(folder, sha256)], [0, { "a.bin": sha256(BIG) }]);
  }
});
