import type { ClientRequest, IncomingMessage } from "node:http";

/**
 * Keeps `node:http` from closing a connection, or lending it out, once its reply is whole: a server takes a clean close
 * for delivery, and the last bytes have yet to be stored. Returns the function that hands the connection to the caller.
 */
export function holdOpen(outgoing: ClientRequest, incoming: IncomingMessage): () => void {
  const { socket } = incoming;
  const { end, destroy } = socket;
  outgoing.shouldKeepAlive = false;
  // A socket that is not writable is taken to have been ended already.
  Object.assign(socket, { writable: false, allowHalfOpen: true });
  socket.end = () => socket;
  socket.destroy = (error) => error || !incoming.complete ? destroy.call(socket, error) : socket;
  return () => Object.assign(socket, { writable: true, end, destroy });
}
