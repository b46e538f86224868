import { commonSpelling, readCredentials } from "../../http/basic-auth.ts";
import { BoundedMap } from "../../lib/bounded-map.ts";
import { sameSecret } from "../../lib/same-secret.ts";
import { networkOf } from "../../lib/shares.ts";
import { pause } from "../../lib/timers.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import type { Middleware } from "../context.ts";

/** The credentials to demand. The one that is absent may be anything. */
interface PasswordOptions {
  user?: string;
  password?: string;
  onWrongPassword?: () => void;
}

const FREE_FAILURES = 3;
const DELAY_STEP = 100;
const MAX_DELAY = 500;
const MAX_WAIT = 30_000;

/**
 * Requires Basic credentials. After a few failures an address's attempts are queued and delayed, right ones too, so
 * that neither guessing in parallel nor hanging up on a slow answer is any faster.
 *
 * @example
 * ```ts
 * app.use(password({ password: "open sesame" }));
 * ```
 */
export function password(options: PasswordOptions): Middleware {
  if (options.password === "") throw new TypeError("Cannot protect the link: the password is empty");
  const wanted = {
    user: options.user && commonSpelling(options.user),
    password: options.password && commonSpelling(options.password),
  };
  /** By network: the number of wrong attempts, and the time at which its last queued attempt is answered. */
  const offenders = new BoundedMap<string, { failures: number; queueEnds: number }>(4096);

  return async (c, next) => {
    const { request } = c.env;
    const peer = networkOf(c.env.peer);
    // Browsers ask without credentials first; that is no attempt.
    if (!request.headers.has("authorization")) throw unauthorised(options);

    const { failures, queueEnds } = offenders.get(peer) ?? { failures: 0, queueEnds: 0 };
    const delay = Math.min(MAX_DELAY, (failures + 1 - FREE_FAILURES) * DELAY_STEP);
    const wait = delay > 0 ? Math.max(0, queueEnds - Date.now()) + delay : 0;
    if (wait > MAX_WAIT) throw tooManyAttempts();

    const right = hasCredentials(request, wanted);
    if (!right || wait > 0) {
      offenders.set(peer, { failures: right ? failures : failures + 1, queueEnds: Date.now() + wait });
    }
    if (wait > 0) await pause(wait);
    if (!right) {
      options.onWrongPassword?.();
      throw unauthorised(options);
    }
    offenders.delete(peer);
    await next();
  };
}

function hasCredentials({ headers }: Request, { user, password }: PasswordOptions): boolean {
  return readCredentials(headers).some((given) => {
    const userMatches = matches(given.user, user);
    const passwordMatches = matches(given.password, password);
    return userMatches && passwordMatches;
  });
}

function matches(given: string, wanted: string | undefined): boolean {
  return wanted === undefined || sameSecret(commonSpelling(given), wanted);
}

function unauthorised({ user, password }: PasswordOptions): TransferError {
  let needed = "user name and password";
  if (user === undefined) needed = "password; any user name will do";
  else if (password === undefined) needed = "user name; any password will do";
  return new TransferError(401, "unauthorised", `This link needs the right ${needed}`, {
    headers: { "www-authenticate": 'Basic realm="pipedrop", charset="UTF-8"' },
  });
}

function tooManyAttempts(): TransferError {
  return new TransferError(429, "busy", "Too many wrong passwords; try again shortly", {
    headers: { "retry-after": String(MAX_WAIT / 1000) },
  });
}
