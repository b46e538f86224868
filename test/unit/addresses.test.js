import assert from "node:assert/strict";
import { isIP } from "node:net";
import { test } from "node:test";
import { reachableAddresses } from "../../src/system/network/addresses.ts";

const table = (byName) =>
  Object.fromEntries(
    Object.entries(byName).map(([name, addresses]) => [name, [addresses].flat().map((address) => ({ address }))]),
  );

const laptop = table({
  lo: ["127.0.0.1", "::1"],
  tun0: "10.8.0.2",
  docker0: "172.17.0.1",
  eth1: "169.254.3.4",
  wlan0: ["fe80::1", "2001:db8::5", "192.168.1.5"],
});

test("Wi-Fi comes before VPN, container, link-local and loopback addresses", () => {
  const expected = ["192.168.1.5", "2001:db8::5", "10.8.0.2", "172.17.0.1", "169.254.3.4", "127.0.0.1", "::1"];
  assert.deepEqual(reachableAddresses(undefined, laptop), expected);
  assert.deepEqual(reachableAddresses("::", laptop), expected);
});

test("0.0.0.0 gives IPv4 addresses only", () => {
  const expected = ["192.168.1.5", "10.8.0.2", "172.17.0.1", "169.254.3.4", "127.0.0.1"];
  assert.deepEqual(reachableAddresses("0.0.0.0", laptop), expected);
});

test("any other host is given back without a look at the interfaces", () => {
  const untouchable = new Proxy({}, { ownKeys: () => assert.fail("the interfaces were read") });
  for (const host of ["127.0.0.1", "::1", "example.test"]) {
    assert.deepEqual(reachableAddresses(host, untouchable), [host]);
  }
});

const SYSTEMS = {
  Linux: {
    real: ["eth0", "enp3s0", "wlp2s0", "br0", "usb0"],
    other: ["wg0", "tailscale0", "ztabc123", "ppp0", "br-0123456789ab", "veth1a2b", "virbr0", "cni0", "lxdbr0"],
  },
  macOS: { real: ["en0", "en7"], other: ["utun3", "bridge100", "awdl0", "llw0", "vmnet8", "ipsec0"] },
  Windows: {
    real: ["Wi-Fi", "WLAN", "Ethernet 2", "イーサネット", "vEthernet (External Switch)"],
    other: ["vEthernet (WSL)", "VMware Network Adapter VMnet1", "Tailscale", "NordLynx", "Local Area Connection* 2"],
  },
};

for (const [system, { real, other }] of Object.entries(SYSTEMS)) {
  test(`knows the interface names of ${system}`, () => {
    for (const good of real) {
      for (const bad of other) {
        const [first] = reachableAddresses(undefined, table({ [bad]: "192.168.56.1", [good]: "10.0.0.7" }));
        assert.equal(first, "10.0.0.7", `${good} before ${bad}`);
      }
    }
  });
}

test("a host-only adapter with a plain name is known by its hardware address", () => {
  const interfaces = {
    "Ethernet 2": [{ address: "192.168.56.1", mac: "0a:00:27:00:00:05" }],
    "Wi-Fi": [{ address: "192.168.1.5", mac: "3c:22:fb:01:02:03" }],
  };
  assert.deepEqual(reachableAddresses(undefined, interfaces), ["192.168.1.5", "192.168.56.1"]);
});

test("there is always an address", () => {
  assert.deepEqual(reachableAddresses(undefined, {}), ["127.0.0.1"]);
  assert.ok(isIP(reachableAddresses(undefined)[0]));
});
