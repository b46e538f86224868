import { auth } from "hono/utils/basic-auth";
import { BoundedMap } from "../../lib/bounded-map.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { pause } from "../../lib/timers.ts";

const FREE_FAILURES = 3;
const DELAY_STEP = 100;
const MAX_DELAY = 500;
const MAX_WAIT = 30_000;

/** Compares in a time that depends on the guess's length alone. Hono's comparison is async, which a burst outruns. */
export function sameSecret(guess: string, secret: string): boolean {
  let difference = guess.length ^ secret.length;
  for (let index = 0; index < guess.length; index++) {
    difference |= guess.charCodeAt(index) ^ secret.charCodeAt(index % secret.length);
  }
  return difference === 0;
}

/** The error for a request without the right credentials. */
export function unauthorised(): TransferError {
  return new TransferError(401, "unauthorised", "This link needs the right user name and password", {
    headers: { "www-authenticate": 'Basic realm="pipedrop", charset="UTF-8"' },
  });
}

/**
 * Makes the check of a request's Basic credentials. Once an address has failed a few times its attempts stand in line,
 * right ones too, so that neither guessing in parallel nor hanging up on a slow answer is any faster.
 */
export function basicAuth(
  { user, password }: { user?: string; password?: string },
): (request: Request, address: string) => Promise<boolean> {
  if (password === "") throw new TypeError("Cannot protect the link: the password is empty");
  const offenders = new BoundedMap<string, { failures: number; next: number }>(4096);
  return async (request, address) => {
    const record = offenders.get(address) ?? { failures: 0, next: 0 };
    const delay = Math.min(MAX_DELAY, (record.failures + 1 - FREE_FAILURES) * DELAY_STEP);
    const wait = delay > 0 ? Math.max(0, record.next - Date.now()) + delay : 0;
    if (wait > MAX_WAIT) {
      throw new TransferError(429, "busy", "Too many wrong passwords; try again shortly", {
        headers: { "retry-after": String(MAX_WAIT / 1000) },
      });
    }
    const given = auth(request);
    const userMatches = user === undefined || sameSecret(given?.username ?? "", user);
    const passwordMatches = password === undefined || sameSecret(given?.password ?? "", password);
    const right = given !== undefined && userMatches && passwordMatches;
    if (!right || wait > 0) {
      offenders.set(address, { failures: record.failures + (right ? 0 : 1), next: Date.now() + wait });
    }
    if (wait > 0) await pause(wait);
    if (right) offenders.delete(address);
    return right;
  };
}
