import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { delimiter, join } from "node:path";
import process from "node:process";

/** Debian's package for a program, where the names differ. */
const PACKAGES = {
  nginx: "nginx-light",
  tinyproxy: "tinyproxy-bin",
  "systemd-socket-activate": "systemd",
  ip: "iproute2",
  ss: "iproute2",
  unshare: "util-linux",
  setpriv: "util-linux",
  script: "bsdutils",
  wine: "wine wine64",
  WebKitWebDriver: "webkit2gtk-driver",
  Xvfb: "xvfb",
};

/** conda-forge's package for a program that Debian lacks. */
const CONDA_PACKAGES = { weed: "seaweedfs" };

/** The path of a system program, or nothing. */
export function which(name) {
  return [...process.env.PATH.split(delimiter), "/usr/sbin", "/sbin"].map((dir) => join(dir, name)).find(existsSync);
}

/** Skips a test that this machine cannot run. Where PIPEDROP_NO_SKIP is set, as in CI, that is a failure. */
export function skip(t, reason) {
  assert.ok(!process.env.PIPEDROP_NO_SKIP, reason);
  t.skip(reason);
  return true;
}

/** `if (lacks(t, "socat")) return;` skips the test, and says what to install. */
export function lacks(t, ...programs) {
  const commands = programs.filter((name) => !which(name)).map((name) =>
    CONDA_PACKAGES[name]
      ? `micromamba install --channel conda-forge ${CONDA_PACKAGES[name]}`
      : `apt-get install ${PACKAGES[name] ?? name}`
  );
  return commands.length > 0 && skip(t, `needs: ${commands.join("; ")}`);
}

/** `if (lacksIpv6(t)) return;` skips the test where loopback has no IPv6. */
export function lacksIpv6(t) {
  return !Object.values(networkInterfaces()).flat().some(({ address }) => address === "::1") && skip(t, "needs ::1");
}
