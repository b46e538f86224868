import type { ProcessOptions } from "../app/one-process.ts";
import { LocalGate } from "../gate/local-gate.ts";
import { after, deferred, within } from "../lib/timers.ts";
import { messageOf } from "../lib/transfer-error.ts";
import type { Tunnel } from "../relay/node/tunnel.ts";
import { serveAndWatch, type Server } from "../server/serve.ts";
import { cleanUp } from "../system/io/clean-up.ts";
import { reachableAddresses } from "../system/network/addresses.ts";
import { certificateFor, linksOf, reachOf } from "./links.ts";
import type { Listening, RunEnding } from "./output/reporter.ts";
import type { Job, Plan } from "./plan.ts";
import { onStopSignal, SIGNALS } from "./signals.ts";

/** After a signal: milliseconds for a resumable upload's next request to come. */
const NEXT_REQUEST_WITHIN = 2000;
/** Milliseconds after which a run that is stopping says why it has not yet stopped. */
const NOTICE_AFTER = 100;
/** The exit status that timeout(1) gives. */
const TIMED_OUT = 124;

/** Carries a plan out, and gives the exit status. Throws where it cannot start. */
export function run(plan: Plan): Promise<number> {
  return new Run(plan).toEnd();
}

class Run {
  readonly #plan: Plan;
  readonly #gate: LocalGate;
  readonly #servers: Server[] = [];
  /** Resolved to end the run without waiting for anyone. */
  readonly #aborted = deferred();
  /** Under inetd: the requests that the handler has yet to answer. */
  readonly #calls = new Set<Promise<Response>>();
  #job?: Job;
  #tunnel?: Tunnel;
  #mdns?: { hostname: string; close(): Promise<void> };
  #listening = false;
  #signal?: number;
  #timedOut = false;
  #failed = false;
  #transferFailed = false;
  /** Whether a download has arrived. One file of a list does so without completing a transfer. */
  #sent = false;

  constructor(plan: Plan) {
    this.#plan = plan;
    this.#gate = new LocalGate(plan.gate);
    if (plan.reporter.wait) this.#gate.onWait = () => this.#watchWaits();
  }

  async toEnd(): Promise<number> {
    onStopSignal((number) => this.#onSignal(number));
    try {
      await Promise.race([this.#serve(), this.#aborted.promise]);
    } finally {
      await within(NOTICE_AFTER, this.#close(true));
      await Promise.all([cleanUp(), this.#mdns?.close()]);
      await this.#job?.finish?.(this.#gate.left <= 0);
    }
    const [ending, status] = this.#outcome();
    if (this.#listening) this.#plan.reporter.end?.(ending);
    return status;
  }

  async #serve(): Promise<void> {
    const { listeners, timeout, reporter } = this.#plan;
    const gate = this.#gate;
    after(timeout || Infinity, () => {
      this.#timedOut = true;
      gate.close();
      if (!this.#job) this.#aborted.resolve();
    });
    this.#job = await this.#prepare();
    await this.#listen(this.#job);
    this.#job.announced?.();
    if (listeners[0]?.inetd) this.#endWithConnection();
    gate.onlyGraceLeft.then((ms) => {
      const time = ms > 120_000 ? `${Math.round(ms / 60_000)} min` : `${Math.ceil(ms / 1000)} s`;
      const renewal = gate.ledger.grace.some(({ idle }) => idle) ? "Each request starts that time anew. " : "";
      reporter.notice(`Waiting ${time} in case that client asks again; nobody else can`);
      reporter.notice(`${renewal}Press Ctrl-C to stop waiting.`);
    });
    await gate.done;
    await this.#close(false);
  }

  /**
   * A request can outlive inetd's connection before it has reached the gate, as while code is loaded for it. A closed
   * gate would refuse it, and its failure would never be known.
   */
  async #endWithConnection(): Promise<void> {
    await this.#servers[0]!.closed;
    await Promise.allSettled(this.#calls);
    this.#gate.close(0);
  }

  /** Wraps a handler so that its pending calls are kept in `#calls`. The handler's own properties are copied. */
  #tracked(handler: Job["handler"]): Job["handler"] {
    return Object.assign((...args: Parameters<Job["handler"]>) => {
      const call = handler(...args);
      const forget = () => this.#calls.delete(call);
      this.#calls.add(call);
      call.then(forget, forget);
      return call;
    }, handler);
  }

  /** Called for the first client that has to wait. Most runs have none. */
  async #watchWaits(): Promise<void> {
    this.#gate.onWait = undefined;
    const { reportLongWaits } = await import("../gate/long-waits.ts");
    reportLongWaits(this.#gate, (wait) => this.#plan.reporter.wait?.(wait));
  }

  #prepare(): Job | Promise<Job> {
    const { access, reporter, listeners, spendOnWrongPassword } = this.#plan;
    const lifetime: ProcessOptions = { oneConnection: listeners[0]?.inetd };
    const gate = this.#gate;
    function spend(): void {
      // A gate that refuses has nothing left to spend.
      gate.enter({ address: "" }).then((turn) => turn.leave(), () => {});
    }
    return this.#plan.prepare({
      options: {
        ...access,
        ...lifetime,
        gate,
        onWrongPassword: spendOnWrongPassword ? spend : undefined,
        onVisit: reporter.visit,
        onEvent: (event) => {
          if (event.event === "failed" && event.code !== "partial") this.#transferFailed = true;
          if (event.event === "done" && this.#job?.offer.kind === "send") this.#sent = true;
          reporter.event(event);
        },
      },
      fail: (error) => this.#fail(error),
    });
  }

  async #listen({ handler, offer, encrypted }: Job): Promise<void> {
    const plan = this.#plan;
    const { listeners, reporter, access, mdns } = plan;
    if (listeners[0]?.inetd) handler = this.#tracked(handler);
    const certificate = plan.tls === "self-signed" ? await certificateFor(plan) : undefined;
    const tls = plan.tls === "self-signed" ? certificate : plan.tls;
    const onError = (error: unknown) => reporter.warn(messageOf(error));
    const onWrongScheme = (address: string) => reporter.visit?.({ kind: "wrong-scheme", address });
    const options = { tls, onError, onWrongScheme, onConnection: reporter.connection };
    try {
      for (const listener of listeners) this.#servers.push(await serveAndWatch(handler, { ...listener, ...options }));
    } catch (error) {
      throw plan.explainListenError ? await plan.explainListenError(error as Error) : error;
    }
    if (mdns) {
      const { port, host } = this.#servers[0]!;
      if (port === undefined) throw new Error("Cannot announce by mDNS: the listener is not TCP");
      const { announce } = await import("../system/network/mdns.ts");
      const addresses = host === "::" ? undefined : reachableAddresses(host);
      this.#mdns = await announce({ instance: mdns.instance, port, secure: tls !== undefined, addresses });
    }
    const tunnel = this.#tunnel = plan.relay && await this.#dial(handler, plan.relay);
    const urls = linksOf(plan, this.#servers, this.#mdns?.hostname, tunnel?.url);
    const info: Listening = {
      urls: urls.map((url) => url + (encrypted?.fragment ?? "")),
      offer,
      encrypted,
      unix: access.publicUrl || tunnel ? undefined : listeners[0]!.unix,
      inetd: listeners[0]?.inetd === true,
      reach: tunnel ? undefined : reachOf(plan, this.#servers[0]!, urls[0]!),
      count: plan.gate.count ?? 1,
      pinned: tunnel ? tunnel.certificate?.cert : certificate?.cert,
    };
    if (access.user !== undefined) info.user = access.user;
    else if (access.password !== undefined) info.user = "";
    const shown = tunnel?.certificate ?? certificate;
    if (shown) info.certificate = { cert: shown.cert, fingerprint: shown.fingerprint };
    this.#listening = true;
    await reporter.listening(info);
  }

  /** Connects to the relay. If that later refuses to restore the link, the run fails. */
  async #dial(handler: Job["handler"], { url, ...credentials }: NonNullable<Plan["relay"]>): Promise<Tunnel> {
    const { access: { path }, reporter } = this.#plan;
    const { Tunnel } = await import("../relay/node/tunnel.ts");
    const tunnel = await Tunnel.open(url, handler, {
      ...credentials,
      path,
      onError: (error) => reporter.warn(messageOf(error)),
      onTrouble(reason) {
        if (reason) reporter.warn(`Cannot reach the relay: ${reason}; trying again`);
        else reporter.notice("Back at the relay, under the same link");
      },
    });
    tunnel.closed.then((error) => error && this.#fail(error));
    return tunnel;
  }

  #fail(error: Error): void {
    if (!this.#failed && this.#listening) this.#plan.reporter.warn(error.message);
    this.#failed = true;
    this.#gate.close(0);
  }

  async #close(force: boolean): Promise<void> {
    const left = this.#tunnel?.close({ force, spent: this.#gate.left <= 0 });
    await Promise.all([left, ...this.#servers.map((server) => server.close({ force }))]);
  }

  #onSignal(number: number): void {
    // Nobody is left to send a second signal once the terminal has hung up.
    const urgent = this.#signal !== undefined || !this.#listening || number === SIGNALS.SIGHUP;
    this.#signal ??= number;
    this.#gate.close(NEXT_REQUEST_WITHIN);
    if (urgent) return this.#aborted.resolve();
    const cancel = after(NOTICE_AFTER, () => {
      this.#plan.reporter.notice("Waiting for running transfers to end; press Ctrl-C again to abort them");
    });
    this.#gate.done.then(cancel);
  }

  #outcome(): [RunEnding, number] {
    const { signal, transferFailed = 1, timedOut = TIMED_OUT } = this.#plan.statuses ?? {};
    const { completed, left } = this.#gate;
    if (this.#signal !== undefined) return ["stopped", signal ?? 128 + this.#signal];
    if (this.#failed) return ["failed", 1];
    if (this.#failedForGood()) return ["failed", transferFailed];
    if (left <= 0) return ["spent", 0];
    if (this.#timedOut) return ["timed-out", completed > 0 || this.#sent ? 0 : timedOut];
    return ["disconnected", 0];
  }

  /** Whether a transfer failed that nobody can try again: it spent a strict link, or had inetd's one connection. */
  #failedForGood(): boolean {
    const { listeners, gate: { strict = false, count = 1 } } = this.#plan;
    const { completed, left } = this.#gate;
    if (left <= 0) return strict && completed < count;
    if (!listeners[0]?.inetd) return false;
    return this.#transferFailed && completed === 0;
  }
}
