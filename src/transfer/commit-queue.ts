/** The steps that commit a written file, or a folder. */
export interface Commit {
  /** Whether `name` can be undone, so that it need not wait until all earlier commits are stored. */
  revocable?: boolean;
  /** Makes the bytes durable. Runs at once. */
  sync?(): Promise<void>;
  /** Gives the final name. Runs once all earlier commits have their names. */
  name(): Promise<void>;
  /** Makes the name durable. Runs straight after `name`. */
  keep?(): Promise<void>;
  /** Reports success. Runs once this commit and all earlier ones are stored. */
  report(): void | Promise<void>;
}

/** Commits that may be under way at once. Each holds a temporary file, and until that is synced a descriptor. */
const MAX_RUNNING = 16;

/**
 * Runs commits so that their waits for the disk overlap, while names are given and success is reported in order. After
 * a failure no later commit is reported, and the caller must undo those.
 */
export class CommitQueue {
  readonly #onFailure: (error: unknown) => void;
  /** A promise for each running commit, oldest first. A failed one is never removed. */
  readonly #running: Promise<void>[] = [];
  #lastNamed?: Promise<void>;
  #failure?: { error: unknown };

  /** `onFailure` is called for the earliest commit in the queue that fails. */
  constructor(onFailure: (error: unknown) => void) {
    this.#onFailure = onFailure;
  }

  /** Settles when the commits so far have ended, and rejects if one failed. Absent if all are stored already. */
  get stored(): Promise<void> | undefined {
    return this.#running.at(-1);
  }

  /** Waits until another commit may be added. Throws if one has failed. */
  async room(): Promise<void> {
    while (this.#running.length >= MAX_RUNNING) await this.#running[0];
    this.#checkUnfailed();
  }

  add(commit: Commit): void {
    const earlier = this.stored;
    this.#lastNamed = this.#name(commit, commit.revocable ? this.#lastNamed : earlier);
    const stored = this.#store(commit, this.#lastNamed, earlier);
    this.#running.push(stored);
    stored.catch((error) => this.#fail(error));
  }

  async #name(commit: Commit, earlier: Promise<void> | undefined): Promise<void> {
    await commit.sync?.();
    await earlier;
    this.#checkUnfailed();
    await commit.name();
  }

  async #store(commit: Commit, named: Promise<void>, earlier: Promise<void> | undefined): Promise<void> {
    try {
      await named;
      await commit.keep?.();
    } finally {
      // An earlier commit's failure takes the place of this one's.
      await earlier;
    }
    await commit.report();
    this.#running.shift();
  }

  #checkUnfailed(): void {
    if (this.#failure) throw this.#failure.error;
  }

  #fail(error: unknown): void {
    if (this.#failure) return;
    this.#failure = { error };
    this.#onFailure(error);
  }
}
