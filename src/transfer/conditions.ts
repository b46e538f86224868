/** A request's preconditions, as they are passed to a sink or store. They apply to each file separately. */
import { checkPreconditions, type Validators } from "../http/preconditions.ts";
import { ActionError, saving } from "../lib/transfer-error.ts";

const HEADERS = ["if-match", "if-none-match", "if-unmodified-since"] as const;

/** The headers as they were sent. Plain data, so that it can be stored with a resumable upload. */
export type Conditions = Partial<Record<typeof HEADERS[number], string>>;

/** The request's preconditions; nothing if it has none. */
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
 * Checks conditions against the file that has this name. `current` is absent if there is none.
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
 * Checks the preconditions of a request that continues an upload. Clients repeat those with which they created it, and
 * these apply to its file. Any others apply to the upload itself, which exists and has neither an ETag nor a date.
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
