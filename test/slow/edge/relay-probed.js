// The relay, with objects that log each time they come into memory, and show what they have stored.
import { RelayObject as Plain } from "./relay-front.js";

export { default } from "./relay-front.js";

export class RelayObject extends Plain {
  #storage;

  constructor(state) {
    super(state);
    this.#storage = state.storage;
    console.log(`woke ${state.id.name};`);
  }

  async fetch(request) {
    const storage = this.#storage;
    if (request.url.endsWith("/.ring")) return Response.json(await storage.setAlarm(Date.now()) ?? null);
    if (!request.url.endsWith("/.stored")) return super.fetch(request);
    const tables = storage.sql.exec("SELECT name FROM sqlite_master").toArray().length;
    return Response.json({ tables, records: [...storage.kv.list()], alarm: await storage.getAlarm() });
  }
}
