import process from "node:process";
import { LocalGate } from "../gate/local-gate.ts";
import { reachableAddresses } from "../host/network/addresses.ts";
import { cleanUp } from "../host/io/clean-up.ts";
import { serve, type Server } from "../host/server/serve.ts";
import { messageOf } from "../lib/transfer-error.ts";
import { after, deferred, within } from "../lib/timers.ts";
import { hostsOf, linksOf } from "./links.ts";
import type { Ending, Listening } from "./output/reporter.ts";
import type { Job, Plan } from "./plan.ts";

const SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGTERM: 15 } as const;
/** After a signal: milliseconds for a resumable upload's next request to come. */
const NEXT_REQUEST_WITHIN = 2000;
/** Milliseconds after which a run that is stopping says why it has not yet stopped. */
const NOTICE_AFTER = 100;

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
  #job?: Job;
  #announcement?: { hostname: string; close(): Promise<void> };
  #listening = false;
  #signal?: number;
  #timedOut = false;
  #failed = false;
  #transferFailed = false;

  constructor(plan: Plan) {
    this.#plan = plan;
    this.#gate = new LocalGate(plan.gate);
  }

  async toEnd(): Promise<number> {
    for (const [name, number] of Object.entries(SIGNALS)) process.on(name, () => this.#onSignal(number));
    try {
      await Promise.race([this.#serve(), this.#aborted.promise]);
    } finally {
      await within(NOTICE_AFTER, Promise.all(this.#servers.map((server) => server.close({ force: true }))));
      await Promise.all([cleanUp(), this.#announcement?.close()]);
      await this.#job?.finish?.(this.#gate.left <= 0);
    }
    const [ending, status] = this.#outcome();
    if (this.#listening) this.#plan.reporter.end?.(ending);
    return status;
  }

  async #serve(): Promise<void> {
    const { listeners, timeout } = this.#plan;
    const gate = this.#gate;
    after(timeout || Infinity, () => {
      this.#timedOut = true;
      gate.close();
      if (!this.#job) this.#aborted.resolve();
    });
    this.#job = await this.#prepare();
    await this.#listen(this.#job);
    if (listeners[0]?.inetd) this.#servers[0]!.closed.then(() => gate.close(0));
    await gate.done;
    await Promise.all(this.#servers.map((server) => server.close()));
  }

  #prepare(): Job | Promise<Job> {
    const { access, reporter, spendOnWrongPassword } = this.#plan;
    const gate = this.#gate;
    const spend = () => void gate.enter({ address: "" }).then((turn) => turn.leave(), () => {});
    return this.#plan.prepare({
      options: {
        ...access,
        gate,
        onWrongPassword: spendOnWrongPassword ? spend : undefined,
        onEvent: (event) => {
          this.#transferFailed ||= event.event === "failed" && event.code !== "partial";
          reporter.event(event);
        },
      },
      fail: (error) => {
        if (!this.#failed && this.#listening) reporter.warn(error.message);
        this.#failed = true;
        gate.close(0);
      },
    });
  }

  async #listen({ handler, offer }: Job): Promise<void> {
    const plan = this.#plan;
    const { listeners, reporter, access, mdns } = plan;
    const certificate = plan.tls === "self-signed" ? await this.#certificate() : undefined;
    const tls = plan.tls === "self-signed" ? certificate : plan.tls;
    const onError = (error: unknown) => reporter.warn(messageOf(error));
    for (const listener of listeners) {
      this.#servers.push(await serve(handler, { ...listener, tls, onError, onConnection: reporter.connection }));
    }
    const { port, host } = this.#servers[0]!;
    if (mdns) {
      if (port === undefined) throw new Error("Cannot announce by mDNS: the listener is not TCP");
      const { announce } = await import("../host/network/mdns.ts");
      const addresses = host === "::" ? undefined : reachableAddresses(host);
      this.#announcement = await announce({ instance: mdns.instance, port, secure: tls !== undefined, addresses });
    }
    const info: Listening = {
      urls: linksOf(plan, this.#servers, this.#announcement?.hostname),
      offer,
      unix: access.publicUrl ? undefined : listeners[0]!.unix,
      inetd: listeners[0]!.inetd === true,
      user: access.user ?? (access.password === undefined ? undefined : ""),
      certificate: certificate && { cert: certificate.cert, fingerprint: certificate.fingerprint },
      count: plan.gate.count ?? 1,
    };
    this.#listening = true;
    await reporter.listening(info);
  }

  /** A certificate that is valid for every name and address that the link will be announced under. */
  async #certificate(): Promise<{ cert: string; key: string; fingerprint: string }> {
    const { mdns, access: { publicUrl } } = this.#plan;
    const hosts = new Set([...hostsOf(this.#plan), "localhost"]);
    if (publicUrl) hosts.add(new URL(publicUrl).hostname.replace(/^\[|\]$/g, ""));
    if (mdns) hosts.add((await import("../host/network/mdns.ts")).localHostname());
    const { selfSignedCertificate } = await import("../host/network/certificate.ts");
    const { X509Certificate } = await import("node:crypto");
    const pem = await selfSignedCertificate([...hosts]);
    return { ...pem, fingerprint: new X509Certificate(pem.cert).fingerprint256 };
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

  #outcome(): [Ending, number] {
    const { statuses = {}, listeners, gate: { strict, count = 1 } } = this.#plan;
    const { completed, left } = this.#gate;
    if (this.#signal !== undefined) return ["stopped", statuses.signal ?? 128 + this.#signal];
    if (this.#failed) return ["failed", 1];
    const lost = left <= 0
      ? strict && completed < count
      : listeners[0]?.inetd && this.#transferFailed && completed === 0;
    if (lost) return ["failed", statuses.transferFailed ?? 1];
    if (left <= 0) return ["spent", 0];
    if (this.#timedOut) return ["timed-out", completed > 0 ? 0 : statuses.timedOut ?? 124];
    return ["disconnected", 0];
  }
}
