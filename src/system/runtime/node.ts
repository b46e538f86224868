/** What only Node needs. Each function is safe on any runtime. */
import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import process from "node:process";

/**
 * An IncomingMessage class that allows an upgrade only for `wanted` targets. Node 20 has no `shouldUpgradeCallback`,
 * and would hand over every request with an Upgrade header, such as those of `curl --http2`, with its body unparsed.
 */
export function upgradingOnly(wanted: (target: string) => boolean): typeof IncomingMessage {
  const asks = new WeakMap<object, boolean>();
  return class extends process.getBuiltinModule("node:http").IncomingMessage {
    get upgrade(): boolean {
      return asks.get(this) === true && wanted(this.url ?? "");
    }

    set upgrade(value: boolean) {
      asks.set(this, value);
    }
  };
}

/**
 * Ends the parsing of a connection that is being closed. Every runtime's `node:http` would go on to the end of what it
 * has read, and make objects for thousands of requests.
 */
export function stopParsing(socket: Socket): void {
  const { parser } = socket as { parser?: Record<string | number, unknown> | null };
  // Bun's has no `onIncoming`, and is not used again. Its callback for a whole head has the number that llhttp's has.
  if (parser) parser[process.versions.bun ? 2 : "onIncoming"] = () => -1;
}

/**
 * Whether a connection that seems to have ended cleanly was reset. libuv reports a reset that comes together with the
 * last bytes as a plain end, but the socket then has no peer. `remoteAddress` is cached, so it must still be unread.
 */
export function endedByReset(socket: Socket): boolean {
  const onNode = !process.versions.deno && !process.versions.bun;
  return onNode && socket.remoteAddress === undefined;
}
