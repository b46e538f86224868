import type { Socket } from "node:net";
import { after } from "../../http/waiting.ts";

/** A FIN can be followed by a reset, when data that was still on its way reaches a closed socket. */
const RESET_FOLLOWS_WITHIN = 10;

/** How to end a connection whose last reply has been written. */
export interface Farewell {
  /** Milliseconds before our side is closed. Until then a client's close can be told from its reset for certain. */
  closeAfter: number;
  /** Milliseconds to wait for a client that neither closes nor resets. */
  patience: number;
}

/**
 * Waits for the client to close, and says whether it had read everything.
 *
 * A flushed reply is only in the kernel's buffers, which hold megabytes. A client that closes with some of it unread
 * makes its system send a reset, and that is the only sign we get. Closing first ourselves would also reset a client
 * that is still sending, and wipe out the refusal that it has yet to read.
 */
export function farewell(socket: Socket, { closeAfter, patience }: Farewell): Promise<boolean> {
  return new Promise((resolve) => {
    const timers: (() => void)[] = [];
    const settle = (read: boolean) => {
      for (const cancel of timers) cancel();
      resolve(read);
      if (socket.writableLength === 0 || !read) socket.destroy();
      else socket.end(() => socket.destroy());
    };
    const onFin = () => {
      if (socket.writableEnded) return settle(true);
      timers.push(after(RESET_FOLLOWS_WITHIN, () => {
        if (socket.writableEnded) settle(true);
        else socket.write(new Uint8Array(0), (error) => settle(!error));
      }));
    };
    if (socket.destroyed) return resolve(false);
    socket.once("error", () => settle(false));
    socket.once("close", () => settle(socket.readableEnded));
    if (socket.readableEnded) return onFin();
    socket.once("end", onFin);
    timers.push(after(closeAfter, () => socket.end()), after(patience, () => settle(true)));
  });
}
