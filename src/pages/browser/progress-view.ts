import type { Batch } from "./batch.ts";
import type { Item } from "./item.ts";
import type { Kit } from "./kit.ts";

/** Runs a batch, and tells how it goes and how it ended. `drawList` is called whenever the items may have changed. */
export async function progressView(kit: Kit, batch: Batch, items: Item[], drawList: () => void): Promise<void> {
  const { byId } = kit;
  const meter = kit.speedMeter();
  const began = Date.now();
  const having = (states: RegExp) => items.filter((item) => states.test(item.state));
  const sizeOf = (some: Item[]) => some.reduce((sum, item) => sum + item.blob.size, 0);
  const files = (count: number) => `${count} file${count === 1 ? "" : "s"}`;

  function tell(look: string, title: string, status: string, buttons: string[], progress = ""): void {
    byId("top").className = `stack tight ${look}`;
    byId("total").hidden = !!look;
    document.title = `${progress}${title} · pipedrop`;
    // A screen reader reads out every change.
    for (const [id, text] of Object.entries({ title, status })) {
      if (byId(id).textContent !== text) byId(id).textContent = text;
    }
    for (const id of ["retry", "cancel", "more"]) byId(id).hidden = !buttons.includes(id);
    drawList();
  }

  function draw(): void {
    const counted = having(/ready|sending|done/);
    const open = having(/ready|sending/);
    const size = sizeOf(counted);
    const sent = counted.reduce((sum, item) => sum + item.sent, 0);
    const speed = meter(items.reduce((sum, item) => sum + item.moved, 0), Date.now());
    const note = open.find((item) => item.note)?.note;
    const tally = counted.length > 1 ? `\n${counted.length - open.length} of ${files(counted.length)} done` : "";
    byId<HTMLProgressElement>("bar").value = sent / (size || 1);
    byId("pace").textContent = kit.paceText(kit, sent, size, note ? 0 : speed) + tally;
    if (open.length && open.every((item) => item.unconfirmed)) {
      const status = "The server stopped answering at the very end, so the upload could not be confirmed. " +
        "Ask the receiver whether it arrived. This page keeps checking.";
      return tell("lost", "Not confirmed", status, []);
    }
    let status = "Keep this page open. If the connection drops, it will resume.";
    if (!batch.admitted() && Date.now() - began > 2000) {
      status = "Waiting for a turn. Someone else may be using the link.";
    }
    if (note) status = `${note}. Trying again…`;
    tell("", "Sending", status, ["cancel"], `${Math.floor(sent / (size || 1) * 100)}% · `);
  }

  const running = batch.run();
  const timer = setInterval(draw, 250);
  onbeforeunload = (event) => byId("total").hidden || event.preventDefault();
  draw();
  byId("title").focus();
  scrollTo(0, 0);
  await running;
  clearInterval(timer);
  const done = having(/done/);
  const failed = having(/failed/)[0];
  if (done.length === items.length) {
    const advice = byId("results").hidden ? " You can close this page." : "";
    tell("won", "Sent", `${files(done.length)}, ${kit.formatSize(sizeOf(done))}.${advice}`, ["more"]);
  } else {
    const title = done.length ? "Partly sent" : failed ? "Not sent" : "Cancelled";
    const status = done.length ? `${done.length} of ${files(items.length)} arrived.` : "Nothing was saved.";
    tell("lost", title, status, having(/failed|cancelled/).length ? ["retry", "more"] : ["more"]);
    byId("alert").textContent = items.length > 5 && failed ? kit.printable(failed.note!) : "";
  }
  byId("title").focus();
}
