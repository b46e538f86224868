/** A Durable Object class whose storage a test can fill and list, and which it can evict. Runs inside workerd. */
export function controlled(Base) {
  return class extends Base {
    #state;

    constructor(state, env) {
      super(state, env);
      this.#state = state;
    }

    async fetch(request) {
      const { kv } = this.#state.storage;
      const { pathname } = new URL(request.url);
      if (pathname === "/evict") this.#state.abort("evicted by the test");
      if (pathname === "/keys") return Response.json([...kv.list()].map(([key]) => key));
      if (pathname !== "/seed") return super.fetch(request);
      for (const [key, value] of Object.entries(await request.json())) {
        kv.put(key, Array.isArray(value) ? Uint8Array.from(value) : value);
      }
      return new Response();
    }
  };
}
