// Passes connections on to a loopback port, with a delay in each direction, and prints its own port.
// Usage: delaying-proxy.js PORT MILLISECONDS
import net from "node:net";
import process from "node:process";
import { MIB } from "../support/sizes.js";

const [port, delay] = process.argv.slice(2).map(Number);
/** Bytes on their way in one direction, at most. Several times a tunnel's largest window. */
const MAX_UNDER_WAY = 32 * MIB;

function pass(from, to) {
  let underWay = 0;
  // Timers of one duration fire in the order in which they were set.
  const later = (action) => setTimeout(action, delay);
  from.on("data", (chunk) => {
    underWay += chunk.length;
    if (underWay > MAX_UNDER_WAY) from.pause();
    later(() =>
      to.write(chunk, () => {
        underWay -= chunk.length;
        if (underWay <= MAX_UNDER_WAY) from.resume();
      })
    );
  });
  from.on("end", () => later(() => to.end()));
  from.on("error", () => later(() => to.destroy()));
}

const OPTIONS = { allowHalfOpen: true, noDelay: true };
const server = net.createServer(OPTIONS, (near) => {
  const far = net.connect({ ...OPTIONS, host: "127.0.0.1", port });
  pass(near, far);
  pass(far, near);
});
server.listen(0, "127.0.0.1", () => console.log(String(server.address().port)));
