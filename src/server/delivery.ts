import type { ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { after, deadline, deferred, pause, within } from "../lib/timers.ts";
import type { SendQueue } from "./send-queue.ts";

/** Milliseconds within which a reset can follow a FIN or a TLS close_notify. */
const RESET_FOLLOWS_WITHIN = 10;
/** Milliseconds between polls of a socket's send queue: they double from the first to the last. */
const FIRST_POLL = 10;
const LAST_POLL = 500;
/** Milliseconds for a closing socket to write what it still holds. */
const FLUSH_WITHIN = 30_000;

/** Milliseconds for which a client that has asked again must take nothing more of its earlier reply. */
const STUCK_AFTER = 500;

/** What became of a reply whose last byte was written. It is `presumed` read if the client neither closed nor reset. */
type DeliveryResult = "read" | "presumed" | "broken" | "stalled";

/** How to wait for a client to show that it has read a reply. Times are in milliseconds. */
interface ConfirmOptions {
  /** Absent where the socket's queue cannot be watched. */
  queue?: SendQueue;
  /** How long the client may go without acknowledging any more bytes. */
  stallTimeout: number;
  /** When to close our side. Until then a client's close can be told from its reset for certain. */
  closeAfter: number;
  /** How long to wait for a client that neither closes nor resets. */
  patience: number;
}

/** Closes a connection so that the client sees an error, and the system drops what it has yet to send. */
export function reset(socket: Socket): void {
  try {
    // A TLS socket cannot send a reset, but the TCP socket beneath it can.
    ((socket as { _parent?: Socket })._parent ?? socket).resetAndDestroy();
  } catch {
    // Only TCP has resets.
  }
  socket.destroy();
}

/** node:http reports a reply as finished even if its last write failed, and before the socket reports its end. */
export function isBroken(socket: Socket): boolean {
  return socket.destroyed || Boolean(socket.errored);
}

/** Waits until the end of a reply has left this machine, or has stopped leaving it, and says whether it has stopped. */
export async function isStuck(socket: Socket, queue: SendQueue | undefined): Promise<boolean> {
  let before: number | undefined;
  while (!socket.destroyed) {
    const left = (await queue?.() ?? 0) + socket.writableLength;
    if (left === 0 || socket.readableEnded) break;
    if (left === before && left < Infinity) return true;
    before = left;
    await within(STUCK_AFTER, clientLeft(socket));
  }
  return false;
}

/** Resolves once the client has closed its side, or the connection is gone. */
function clientLeft(socket: Socket): Promise<void> {
  return new Promise((resolve) => {
    if (socket.readableEnded || socket.destroyed) resolve();
    else socket.once("end", resolve).once("close", () => resolve());
  });
}

function close(socket: Socket): void {
  if (socket.writableLength === 0) return void socket.destroy();
  socket.end(() => socket.destroy());
  socket.once("close", deadline(FLUSH_WITHIN, () => socket.destroy(), { background: true }));
}

/**
 * Ends a connection once the client has, or after `patience` ms. Closing at once would reset a client that is still
 * sending, and wipe out the refusal that it has yet to read.
 */
export async function linger(socket: Socket, patience: number): Promise<void> {
  const cancel = after(0, () => socket.end());
  await within(patience, clientLeft(socket));
  cancel();
  close(socket);
}

/**
 * Ends a reply and its connection, and says whether the client read the whole of it.
 *
 * A flushed reply may still be in the socket buffers of either machine, which hold megabytes. So it must first have
 * left ours, and then the client must close without the reset that its kernel sends when bytes are left unread.
 */
export async function confirm(reply: ServerResponse, socket: Socket, options: ConfirmOptions): Promise<DeliveryResult> {
  const { end } = socket;
  // node:http would close our side as soon as the client's is closed, after which a reset could no longer be seen.
  socket.end = () => socket;
  let delivery = await flush(reply, socket, options);
  const resetIsDue = clientLeft(socket).then(() => pause(RESET_FOLLOWS_WITHIN));
  if (!delivery) delivery = await acknowledgement(socket, options);
  if (!delivery) delivery = await clientClose(socket, options, resetIsDue, () => end.call(socket, undefined!));
  socket.end = end;
  if (delivery === "read" || delivery === "presumed") close(socket);
  else reset(socket);
  return delivery;
}

/** Hands the end of the reply to the kernel, which full buffers can delay. Gives a result only on failure. */
async function flush(
  reply: ServerResponse,
  socket: Socket,
  { stallTimeout }: ConfirmOptions,
): Promise<DeliveryResult | undefined> {
  const done = deferred<"done">();
  socket.once("close", () => done.resolve("done"));
  reply.end(() => done.resolve("done"));
  if (!await within(stallTimeout, done.promise)) return "stalled";
  return isBroken(socket) ? "broken" : undefined;
}

/** Waits until the client has acknowledged every byte, where that can be seen. Gives a result only on failure. */
async function acknowledgement(
  socket: Socket,
  { queue, stallTimeout }: ConfirmOptions,
): Promise<DeliveryResult | undefined> {
  if (!queue) return undefined;
  const left = clientLeft(socket);
  let least = Infinity;
  let moved = performance.now();
  for (let wait = FIRST_POLL;; wait = Math.min(wait * 2, LAST_POLL)) {
    const unacknowledged = await queue();
    if (unacknowledged === 0) return undefined;
    if (unacknowledged === undefined || socket.destroyed) return "broken";
    if (unacknowledged < least) {
      least = unacknowledged;
      moved = performance.now();
    } else if (performance.now() - moved > stallTimeout) return "stalled";
    await (socket.readableEnded ? pause(wait) : within(wait, left));
  }
}

/** Waits for the client to close or reset. One that does neither can still read the rest, and so has been served. */
async function clientClose(
  socket: Socket,
  { queue, closeAfter, patience }: ConfirmOptions,
  resetIsDue: Promise<void>,
  closeOurSide: () => void,
): Promise<DeliveryResult> {
  const cancel = after(closeAfter, closeOurSide);
  await within(patience, clientLeft(socket));
  cancel();
  const clientClosedFirst = socket.readableEnded && !socket.writableEnded;
  if (clientClosedFirst && await resetFollows(socket, queue, resetIsDue)) return "broken";
  const vanished = socket.destroyed && !socket.readableEnded;
  if (socket.errored || vanished) return "broken";
  return socket.readableEnded ? "read" : "presumed";
}

/** After a client has closed its side, reading shows nothing more, but an empty write fails if it has reset since. */
async function resetFollows(socket: Socket, queue: SendQueue | undefined, due: Promise<void>): Promise<boolean> {
  // A UNIX socket fails the write whenever its client has gone, and reports unread bytes without it.
  if (!socket.remotePort) return false;
  await due;
  // TLS does not pass an empty write on.
  if ("encrypted" in socket) return queue !== undefined && await queue() === undefined;
  return await new Promise((resolve) => socket.write(new Uint8Array(0), (error) => resolve(Boolean(error))));
}
