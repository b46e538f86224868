// A second real S3 server for the tests: SeaweedFS, which keeps objects as files in folders.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { CREDENTIALS, newBucket } from "./bucket.js";
import { eventually, scratch } from "./data.js";
import { launch } from "./processes.js";
import { freePort } from "./sockets.js";

const HOST = "127.0.0.1";
const PARTS = ["master", "volume", "filer", "s3"];

/** Starts a server that lasts as long as `t`, which is anything with `after`. Gives its URL. */
export async function startSeaweedfs(t) {
  const credentials = [{ accessKey: CREDENTIALS.accessKeyId, secretKey: CREDENTIALS.secretAccessKey }];
  const identities = [{ name: "tester", credentials, actions: ["Admin", "Read", "Write", "List"] }];
  const folder = scratch({ "s3.json": JSON.stringify({ identities }) });
  const flags = {
    "dir": folder,
    "ip": HOST,
    "ip.bind": HOST,
    "master.telemetry": false,
    "master.electionTimeout": "200ms",
    // Each bucket takes volumes of its own.
    "master.volumeSizeLimitMB": 256,
    "volume.max": 1000,
    "volume.minFreeSpace": 0,
    "filer.localSocket": join(folder, "filer.sock"),
    "s3": true,
    "s3.config": join(folder, "s3.json"),
    "s3.localSocket": join(folder, "s3.sock"),
    "s3.port.iceberg": 0,
  };
  // Its parts must be told each other's ports before they start.
  for (const part of PARTS) {
    for (const port of ["port", "port.grpc"]) flags[`${part}.${port}`] = await freePort(t);
  }
  const argv = Object.entries(flags).map(([name, value]) => `-${name}=${value}`);
  launch(t, ["weed", "-logtostderr", "server", ...argv], { cwd: folder, env: { HOME: folder }, stdio: "ignore" });

  // It makes these whatever its flags and TMPDIR say, and leaves them when it is killed.
  t.after(() =>
    PARTS.forEach((part) => rmSync(`/tmp/seaweedfs-${part}-grpc-${flags[`${part}.port.grpc`]}.sock`, { force: true }))
  );

  const url = `http://${HOST}:${flags["s3.port"]}`;
  await eventually(() => newBucket(url).then((bucket) => bucket.put("ready", "yes")).catch(() => false), 90_000);
  return url;
}
