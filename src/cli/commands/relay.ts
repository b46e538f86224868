import { baseUrl } from "../../http/request.ts";
import { easyText } from "../../lib/random.ts";
import { deferred, within } from "../../lib/timers.ts";
import { messageOf } from "../../lib/transfer-error.ts";
import type { Server } from "../../server/serve.ts";
import { defineStrictCommand } from "../define-command.ts";
import { type FlagTable, HELP, UsageError, type Values } from "../flags.ts";
import { certificateFor, linksOf } from "../links.ts";
import { complain } from "../output/stdio.ts";
import { onStopSignal } from "../signals.ts";
import { integer, size, webUrl } from "../values.ts";
import { explainListenError, LISTENER, namedListeners, TLS, tlsOf } from "./listening.ts";
import { TOKEN, tokenOf } from "./relay-flags.ts";

const FLAGS = {
  ...LISTENER,
  ...TLS,
  ...TOKEN,
  "max-tunnels": { type: "string", valueHint: "N", description: "Commands that may be connected at once (4096)" },
  "max-requests": { type: "string", valueHint: "N", description: "Requests at once for each of them (256)" },
  "max-buffer": { type: "string", valueHint: "SIZE", description: "Memory that all replies may share (128MiB)" },
  json: { type: "boolean", description: "Print events as JSON, one a line" },
  quiet: { type: "boolean", alias: "q", description: "Print errors only" },
  help: HELP,
} as const satisfies FlagTable;

/** 128 bits. */
const TOKEN_LENGTH = 26;
const SHORTEST_GOOD_TOKEN = 16;
/** Milliseconds for the commands to hear that the relay is stopping. */
const STOP_WITHIN = 500;

export const command = defineStrictCommand<typeof FLAGS>({
  meta: { name: "relay", description: "Connect commands and their visitors across the internet" },
  usage: ["pipedrop relay [FLAGS]"],
  examples: [
    ["pipedrop relay --tls-cert cert.pem --tls-key key.pem -p 443", "on a machine that both sides can reach"],
    ["pipedrop relay --host 127.0.0.1 --public-url https://relay.example.com", "behind nginx"],
  ],
  groups: { Flags: FLAGS },

  async run({ flags, operands, rest = [] }) {
    if (operands.length + rest.length > 0) throw new UsageError("A relay takes only flags");
    const stopped = deferred<number>();
    onStopSignal((number) => stopped.resolve(128 + number));
    const servers: Server[] = [];
    try {
      const relay = await startRelay(flags, servers);
      await stopped.promise;
      await within(STOP_WITHIN, relay.close());
    } finally {
      for (const server of servers) server.close({ force: true });
    }
    return await stopped.promise;
  },
});

/** Adds each listener to `servers` as it is bound. */
async function startRelay(flags: Values<typeof FLAGS>, servers: Server[]): Promise<{ close(): Promise<unknown> }> {
  const { MAX_SLOTS } = await import("../../relay/slots.ts");
  const { isPlainUrl } = await import("../../relay/heads.ts");
  const limits = {
    maxTunnels: integer("--max-tunnels", flags["max-tunnels"], 1),
    maxRequests: integer("--max-requests", flags["max-requests"], 1, MAX_SLOTS),
    maxBuffer: size("--max-buffer", flags["max-buffer"]),
  };
  const publicText = flags["public-url"];
  const publicUrl = publicText === undefined ? undefined : baseUrl(webUrl("--public-url", publicText));
  if (publicUrl && !isPlainUrl(publicUrl.href)) {
    throw new UsageError("--public-url must be short, with only letters, digits and -._~%+,:=@ in its path");
  }
  const named = await namedListeners(flags);
  const listeners = named.length > 0 ? named : [{}];
  const place = { listeners, tls: tlsOf(flags), access: { path: "/", publicUrl: publicUrl?.href } };
  const given = tokenOf(flags);
  const token = given ?? easyText(TOKEN_LENGTH);
  if (token.length < SHORTEST_GOOD_TOKEN) {
    complain("The token is short, and anyone who reaches the relay may guess at it");
  }

  const { Relay } = await import("../../relay/node/relay-server.ts");
  const { RelayLog } = await import("../output/relay-log.ts");
  const log = new RelayLog(flags);
  const onError = (error: unknown) => complain(messageOf(error));
  const relay = await Relay.create({ token, publicUrl, ...limits, onError, onEvent: (event) => log.event(event) });
  const certificate = place.tls === "self-signed" ? await certificateFor(place) : undefined;
  const tls = place.tls === "self-signed" ? certificate : place.tls;
  try {
    for (const listener of listeners) servers.push(await relay.listen({ ...listener, tls }));
  } catch (error) {
    throw await explainListenError(listeners, error as Error);
  }
  log.listening({
    urls: linksOf(place, servers),
    unix: flags.unix,
    token: given ? undefined : token,
    cert: certificate?.cert,
    fingerprint: certificate?.fingerprint,
  });
  return {
    close() {
      relay.close();
      return Promise.all(servers.map((server) => server.close()));
    },
  };
}
