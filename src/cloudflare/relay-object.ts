import { afterClosing, isDial, makeWay, REMEMBER_FOR, type TunnelClaim } from "../relay/admission.ts";
import { Channel, type Closing } from "../relay/channel.ts";
import { encodeFrame, SUBPROTOCOL } from "../relay/frames.ts";
import { refusal, type RefusalKind } from "../relay/refusals.ts";
import { Budget } from "../relay/window.ts";
import { CLOSE, PING, PONG, type Wire } from "../relay/wire.ts";
import { type HibernatingSocket, type HibernatingState, workerd } from "./bindings.ts";
import { readRecord } from "./durable-object.ts";
import { answerVisit, refusalResponse } from "./relay-visit.ts";

/** What a socket keeps while its object is out of memory. A deploy closes the socket, so it needs no version. */
interface Attachment {
  holder: string;
}

interface TunnelState extends Attachment {
  socket: HibernatingSocket;
  channel: Channel;
}

/** What became of the last tunnel. */
interface EndRecord {
  version: 1;
  kind: RefusalKind;
  until: number;
}

const KEY = "ended";
/** Milliseconds that a command has to show that it still runs, when its object wakes. */
const ANSWER_WITHIN = 10_000;
/** An isolate has 128 MB for all the objects that it runs. */
const ISOLATE_BUDGET = new Budget(32 * 1024 * 1024);

/**
 * The Durable Object behind `relay`; one instance is one tunnel, and hibernates while it has no request. Export it from
 * the Worker and bind it as a SQLite class.
 */
export class RelayObject {
  readonly #state: HibernatingState;
  #tunnel?: TunnelState;

  constructor(state: HibernatingState) {
    this.#state = state;
    state.setWebSocketAutoResponse(new workerd.WebSocketRequestResponsePair(PING, PONG));
    for (const socket of state.getWebSockets()) {
      const channel = this.#adopt(socket);
      if (channel) closeIfSilent(channel);
    }
  }

  /** Answers `relay`, which has checked a command's token. */
  async fetch(request: Request): Promise<Response> {
    const { pathname, searchParams: query } = new URL(request.url);
    try {
      if (isDial(pathname)) return await this.#admit({ name: query.get("name")!, holder: query.get("holder")! });
      return await answerVisit(this.#find(), request);
    } catch (error) {
      return await refusalResponse(error, request);
    }
  }

  /** Called by the runtime. */
  webSocketMessage(socket: HibernatingSocket, message: ArrayBuffer | string): void {
    this.#channelOf(socket)?.receive(typeof message === "string" ? message : new Uint8Array(message));
  }

  /** Called by the runtime. */
  webSocketClose(socket: HibernatingSocket, code: number, reason: string): void {
    // If the close itself woke the object, `getWebSockets` may not have listed this socket.
    if (!this.#tunnel) this.#adopt(socket);
    this.#channelOf(socket)?.lose({ code, reason });
    wireOver(socket).close(CLOSE.done, reason);
  }

  /** Called by the runtime. */
  webSocketError(socket: HibernatingSocket): void {
    this.webSocketClose(socket, CLOSE.dropped, "the connection broke");
  }

  /** Forgets a tunnel's end. */
  alarm(): Promise<void> {
    return this.#state.storage.deleteAll();
  }

  #channelOf(socket: HibernatingSocket): Channel | undefined {
    return this.#tunnel?.socket === socket ? this.#tunnel.channel : undefined;
  }

  #find(): Channel {
    if (this.#tunnel) return this.#tunnel.channel;
    const ended = readRecord<EndRecord>(this.#state, KEY);
    throw refusal(ended && ended.until > Date.now() ? ended.kind : "unknown");
  }

  async #admit(claim: TunnelClaim): Promise<Response> {
    // Another claim may win while this one waits.
    while (this.#tunnel?.channel.isOpen) await makeWay(this.#tunnel, claim);
    const { 0: commandEnd, 1: socket } = new workerd.WebSocketPair();
    this.#state.acceptWebSocket(socket);
    socket.serializeAttachment({ holder: claim.holder } satisfies Attachment);
    this.#adopt(socket)!.greet();
    // Forget the last tunnel's end, or after a deploy visitors would be told of it while this command reconnects.
    if (this.#state.storage.kv.get(KEY)) await this.alarm();
    const headers = { "sec-websocket-protocol": SUBPROTOCOL };
    return new Response(null, { status: 101, headers, webSocket: commandEnd } as ResponseInit);
  }

  /** Makes a socket the tunnel, unless it has been one and has ended. */
  #adopt(socket: HibernatingSocket): Channel | undefined {
    const attachment = socket.deserializeAttachment() as Attachment | null;
    if (!attachment) return undefined;
    const channel = new Channel(wireOver(socket), { side: "relay", budget: ISOLATE_BUDGET, sleeps: true });
    const tunnel = this.#tunnel = { ...attachment, socket, channel };
    channel.closed.then((closing) => this.#onClosed(tunnel, closing));
    return channel;
  }

  async #onClosed(tunnel: TunnelState, closing: Closing): Promise<void> {
    // The runtime goes on listing a socket whose other end does not answer the close.
    tunnel.socket.serializeAttachment(null);
    if (this.#tunnel !== tunnel) return;
    this.#tunnel = undefined;
    const { storage } = this.#state;
    const record: EndRecord = { version: 1, kind: afterClosing(closing), until: Date.now() + REMEMBER_FOR };
    if (record.kind === "unknown") return;
    storage.kv.put(KEY, record);
    await storage.setAlarm(record.until);
  }
}

/** A hibernating object does not watch its socket, which still looks open if the command's machine has lost power. */
async function closeIfSilent(channel: Channel): Promise<void> {
  if (!await channel.answers(ANSWER_WITHIN)) channel.close(CLOSE.dropped, "nothing was heard for too long");
}

/** This Wire has no backpressure, but the command's flow-control windows bound what is sent ahead. */
function wireOver(socket: HibernatingSocket): Wire {
  return {
    send: (frame) => unlessClosed(() => socket.send(encodeFrame(frame))),
    sendText: (text) => unlessClosed(() => socket.send(text)),
    close: (code, reason) => unlessClosed(() => socket.close(code, reason)),
  };
}

function unlessClosed(use: () => void): void {
  try {
    use();
  } catch {
    // The socket's close event ends the tunnel.
  }
}
