import type { Gate, Outcome, Turn } from "../../gate/gate.ts";
import { emptyLedger, type Ledger, recordOutcome } from "../../gate/ledger.ts";
import type { PageClient } from "../../gate/page-claim.ts";
import { BoundedMap } from "../../lib/bounded-map.ts";
import type { ByteString } from "../archive/byte-string.ts";
import type { Members } from "./members.ts";
import { Tally } from "./tally.ts";

/** One address's download of one file, in any number of requests. */
interface Fetch {
  ledger: Ledger;
  running: number;
  /** Whether it has had several requests at once. */
  shared: boolean;
}

const MAX_UNFINISHED = 1024;

/**
 * Adapts the link's gate, which knows nothing of files, to downloads from the file list. The link's gate sees each file
 * as a part of one transfer, so one address's files share a turn, and the last of them completes the transfer. Each
 * file's download sees a gate of its own, which counts it once all of its bytes have arrived.
 */
export class MemberGates {
  readonly #members: Members;
  readonly #tally = new Tally();
  /** By address and name. */
  readonly #unfinished = new BoundedMap<string, Fetch>(MAX_UNFINISHED);
  /** The requests for files that have a turn. */
  readonly #running = new Set<{ address: string }>();

  constructor(members: Members) {
    this.#members = members;
  }

  /** The gate for a download of one file. */
  forFile(gate: Gate, name: ByteString): Gate {
    return withEnter(gate, async ({ address, signal, claim }) => {
      const client: PageClient = { address, signal, range: "part", claim: claim && { ...claim, file: name } };
      const turn = await gate.enter(client);
      const key = `${address}\0${name}`;
      const fetch = this.#unfinished.get(key) ?? { ledger: emptyLedger(), running: 0, shared: false };
      this.#unfinished.set(key, fetch);
      if (++fetch.running > 1) fetch.shared = true;
      const request = { address };
      this.#running.add(request);

      const leave = async (outcome: Outcome = {}): Promise<boolean> => {
        if (!this.#running.delete(request)) return false;
        fetch.running--;
        const { grace, heard } = outcome;
        // A request that is left over from a finished file adds nothing to it.
        const isLeftOver = fetch.ledger.used > 0;
        const arrived = !isLeftOver && recordOutcome(fetch.ledger, address, outcome, fetch.shared);
        if (arrived) this.#unfinished.delete(key);
        const idleGrace = fetch.ledger.grace[0]?.idle ?? 0;
        const counts = arrived && !gate.endless;
        const all = counts ? this.#tally.add(await this.#members.index(), address, name, idleGrace) : undefined;
        await turn.leave(all ? { whole: true, grace, idleGrace: all.idleGrace, heard } : { heard });
        return arrived || outcome.whole === true;
      };
      return { leave };
    });
  }

  /** The gate for a download of the archive, which need not wait for the files that its own client is fetching. */
  forArchive(gate: Gate): Gate {
    return withEnter(gate, async ({ address, signal, range, claim }) => {
      const fetchesFiles = [...this.#running].some((request) => request.address === address);
      const client: PageClient = { address, signal, range: range ?? (fetchesFiles ? "all" : undefined), claim };
      const turn = await gate.enter(client);

      const leave = async (outcome?: Outcome): Promise<boolean> => {
        const counted = await turn.leave(outcome);
        if (counted) this.#tally.forget(address);
        return counted;
      };
      return { ...turn, leave };
    });
  }
}

function withEnter(gate: Gate, enter: (client: PageClient) => Promise<Turn>): Gate {
  return { strict: gate.strict, endless: gate.endless, spent: (client) => gate.spent(client), enter };
}
