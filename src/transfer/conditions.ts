/** A request's preconditions, on their way to whatever stores its files. They apply to each file by itself. */
import { checkPreconditions, type Validators } from "../http/preconditions.ts";
import { ActionError, saving } from "../lib/transfer-error.ts";

const HEADERS = ["if-match", "if-none-match", "if-unmodified-since"] as const;

/** The headers as they were sent. Plain data, so that it can be stored with a resumable upload. */
export type Conditions = Partial<Record<typeof HEADERS[number], string>>;

/** Nothing for a request that has none. */
export function conditionsOf({ headers }: Request): Conditions | undefined {
  const given = HEADERS.filter((name) => headers.has(name));
  if (given.length === 0) return undefined;
  return Object.fromEntries(given.map((name) => [name, headers.get(name)]));
}

/** Whether a file may be stored only under a free name, which a destination can ensure in one step. */
export function needsFreeName(conditions: Conditions | undefined): boolean {
  return conditions?.["if-none-match"]?.trim() === "*";
}

/**
 * Applies conditions to what a name holds. `current` is absent where it is free.
 *
 * @throws {TransferError} 412 where one does not hold.
 */
export function checkConditions(conditions: Conditions | undefined, name: string, current?: Validators): void {
  if (conditions) checkPreconditions(new Headers(conditions), current, saving(name));
}

/** Refuses If-Match for a destination that checks no conditions, such as a pipe: it has no file that could match. */
export function checkSupported(conditions: Conditions | undefined, name: string, checksConditions = false): void {
  if (conditions?.["if-match"] === undefined || checksConditions) return;
  throw new ActionError(412, "changed", saving(name), "the destination has no file for If-Match to match");
}

/**
 * For a request that goes on with an upload. Clients repeat the headers with which they began it, and those are applied
 * to its file. Any other is about the upload itself, which exists and has neither a tag nor a date.
 */
export function checkLaterRequest(request: Request, name: string, begunWith: Conditions = {}): void {
  const added = conditionsOf(request);
  if (!added) return;
  for (const header of HEADERS) {
    if (added[header] === begunWith[header]) delete added[header];
  }
  try {
    checkConditions(added, name, {});
  } catch (cause) {
    const reason = "a precondition must come with the request that creates the upload";
    throw new ActionError(412, "changed", saving(name), reason, { cause });
  }
}
