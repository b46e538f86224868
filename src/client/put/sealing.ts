import { Encryptor } from "../../age/encryptor.ts";
import { type ClientSeals, clientSeals } from "../../age/seals.ts";
import { around } from "./encrypting.ts";
import type { Sealer } from "./listing.ts";

/** The keys of one run to an encrypted link, and the encryption of its uploads. */
export async function sealingFor(recipient: string): Promise<{ seals: ClientSeals; envelope: Sealer }> {
  const seals = await clientSeals(recipient);
  return { seals, envelope: async () => around(await Encryptor.create(seals.content.recipient)) };
}
