import { misplacedKeyAt } from "../../lib/link-key.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { reportRefusal } from "../../transfer/events.ts";
import type { Middleware } from "../context.ts";

const TO_VISITOR = "The # in this link was changed on its way to you, so its key has been sent to the server, " +
  "where any relay or proxy could read it. Nothing was transferred";
const TO_OWNER = "A visitor's link had its # changed, so the key was in the request, where a relay or proxy has " +
  "seen it. If you do not trust those, stop and make a new link";

/** Refuses a request to an encrypted link whose address has a key in it, and tells both sides. Neither gets a copy. */
export const refuseSeenKey: Middleware = ({ env: { url, options } }, next) => {
  if (misplacedKeyAt(url.pathname + url.search) === undefined) return next();
  reportRefusal(options, new TransferError(400, "key_seen", TO_OWNER));
  throw new TransferError(400, "key_seen", TO_VISITOR);
};
