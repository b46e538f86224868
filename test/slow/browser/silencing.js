import { faultyNetwork } from "../../support/faulty-network.js";
import { httpProxy } from "./fixtures.js";

/**
 * A slow way to a server, whose open connections go silent at `silence()`. From then on it also drops whatever would
 * tell the server that an upload has been given up, until `mend()`.
 */
export async function silencingProxy(t, server, rate = 4_000_000) {
  const network = await faultyNetwork(t, server.port, { rate });
  let drops = false;
  const port = await httpProxy(t, network.port, ({ method, url, socket }) => {
    return drops && (method === "DELETE" || /\/(leave|receipt)$/.test(url)) && Boolean(socket.destroy());
  });
  function silence() {
    drops = true;
    network.silence();
  }
  return { port, silence, mend: () => drops = false };
}
