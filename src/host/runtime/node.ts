/** What only Node needs. */

let closedPort: MessagePort | undefined;

/** Frees a buffer's memory now. Node 20 has no `transfer`, but a closed port detaches what it is sent and drops it. */
export function detach(buffer: ArrayBuffer & { transfer?(length: number): ArrayBuffer }): void {
  if (buffer.transfer) {
    buffer.transfer(0);
    return;
  }
  if (!closedPort) {
    closedPort = new MessageChannel().port1;
    closedPort.close();
  }
  closedPort.postMessage(null, [buffer]);
}
