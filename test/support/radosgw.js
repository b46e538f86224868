// A real S3 server for the tests: Ceph's gateway, on a cluster of one monitor and one disk that is kept in memory.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { after } from "node:test";
import { CREDENTIALS } from "./bucket.js";
import { eventually, scratch } from "./data.js";
import { lacks } from "./needs.js";
import { launch, run } from "./processes.js";
import { freePort } from "./sockets.js";

/** Debian has each in a package of its name. */
const CEPH_PROGRAMS = ["radosgw", "ceph-mon", "ceph-osd"];

/** The key of the user `guest`, who has only the rights that a bucket's policy grants. */
export const GUEST = { AWS_ACCESS_KEY_ID: "guest", AWS_SECRET_ACCESS_KEY: "0nly/what/is/granted" };

const HOST = "127.0.0.1";
const DISK_BYTES = 8 * 2 ** 30;

function configuration(folder, cluster, monitor, gatewayPort) {
  const settings = {
    fsid: cluster,
    mon_host: monitor,
    public_addr: HOST,
    cluster_addr: HOST,
    ms_bind_msgr1: false,
    auth_cluster_required: "none",
    auth_service_required: "none",
    auth_client_required: "none",
    // The gateway otherwise insists on an encrypted line to the monitor, which needs the authentication above.
    ms_mon_client_mode: "crc",

    run_dir: folder,
    admin_socket: join(folder, "$name.sock"),
    log_file: join(folder, "$name.log"),
    mon_cluster_log_file: join(folder, "cluster.log"),
    crash_dir: folder,
    mon_data: join(folder, "monitor"),
    osd_data: join(folder, "disk"),
    rgw_data: folder,
    // The monitor stops where its file system is nearly full.
    mon_data_avail_crit: 1,
    // Each of the gateway's pools would take a second to agree on.
    paxos_propose_interval: 0.01,
    paxos_min_wait: 0.001,

    osd_objectstore: "memstore",
    memstore_device_bytes: DISK_BYTES,
    osd_crush_chooseleaf_type: 0,
    osd_pool_default_size: 1,
    osd_pool_default_pg_num: 1,
    osd_pool_default_pgp_num: 1,
    osd_pool_default_pg_autoscale_mode: "off",
    // A deleted object would keep its memory for hours.
    rgw_gc_obj_min_wait: 0,
    rgw_gc_processor_period: 2,
    rgw_gc_max_objs: 1,
    rgw_frontends: `beast endpoint=${HOST}:${gatewayPort}`,
  };
  return ["[global]", ...Object.entries(settings).map(([name, value]) => `${name} = ${value}`), ""].join("\n");
}

/** Starts a gateway that lasts as long as `t`, which is anything with `after`. Gives its URL. */
export async function startRadosgw(t) {
  const folder = scratch();
  // Ceph's daemons must be told each other's ports before they start.
  const [monitorPort, gatewayPort] = [await freePort(t), await freePort(t)];
  const monitor = `[v2:${HOST}:${monitorPort}]`;
  const [cluster, disk] = [randomUUID(), randomUUID()];
  const map = join(folder, "monitors");
  const env = { CEPH_CONF: join(folder, "ceph.conf") };
  writeFileSync(env.CEPH_CONF, configuration(folder, cluster, monitor, gatewayPort));
  mkdirSync(join(folder, "disk"));

  async function step(...argv) {
    const { status, stderr } = await run(argv, { env, timeout: 90_000 });
    assert.equal(status, 0, `${argv[0]}: ${stderr}`);
  }
  const daemon = (...argv) => launch(t, [...argv, "--foreground"], { env, stdio: "ignore" });

  await step("monmaptool", "--create", "--fsid", cluster, "--addv", "only", monitor, map);
  await step("ceph-mon", "--id", "only", "--mkfs", "--monmap", map);
  daemon("ceph-mon", "--id", "only");
  await step("ceph", "osd", "new", disk);
  await step("ceph-osd", "--id", "0", "--mkfs", "--osd-uuid", disk);
  daemon("ceph-osd", "--id", "0");
  const keys = ["--access-key", CREDENTIALS.accessKeyId, "--secret", CREDENTIALS.secretAccessKey];
  await step("radosgw-admin", "user", "create", "--uid", "tester", "--display-name", "Tester", ...keys);
  const guestKeys = ["--access-key", GUEST.AWS_ACCESS_KEY_ID, "--secret", GUEST.AWS_SECRET_ACCESS_KEY];
  await step("radosgw-admin", "user", "create", "--uid", "guest", "--display-name", "Guest", ...guestKeys);
  daemon("radosgw");

  const url = `http://${HOST}:${gatewayPort}`;
  await eventually(() => fetch(url).then((response) => response.text(), () => false), 90_000);
  return url;
}

/**
 * One gateway for all the tests of a file. The function that this gives starts it if need be, and gives its URL; or
 * skips the test and gives nothing.
 */
export function sharedRadosgw() {
  const endings = [];
  let started;
  after(() => Promise.all(endings.map((end) => end())));
  return async (t) => {
    if (lacks(t, ...CEPH_PROGRAMS)) return undefined;
    started ??= startRadosgw({ after: (end) => endings.push(end) });
    return await started;
  };
}

/** Variables for a command that can reach this endpoint and no other, whatever the machine's own settings are. */
export function s3Environment(endpoint, variables = {}) {
  const { accessKeyId, secretAccessKey } = CREDENTIALS;
  const inherited = Object.keys(process.env).filter((name) => /^AWS_|_proxy$/i.test(name));
  const folder = scratch({
    credentials: `[default]\naws_access_key_id = ${accessKeyId}\naws_secret_access_key = ${secretAccessKey}\n`,
    config: "",
  });
  return {
    ...Object.fromEntries(inherited.map((name) => [name, undefined])),
    AWS_ENDPOINT_URL: endpoint,
    AWS_SHARED_CREDENTIALS_FILE: join(folder, "credentials"),
    AWS_CONFIG_FILE: join(folder, "config"),
    ...variables,
  };
}
