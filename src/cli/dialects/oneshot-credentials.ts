import { rmSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { removeQuietly } from "../../host/sinks/temporary.ts";
import { onCleanUp } from "../../host/io/clean-up.ts";
import { UsageError } from "../flags.ts";
import { askPassword, easyText, pick } from "../secrets.ts";
import { fileText } from "../values.ts";
import type { Flags } from "./oneshot-flags.ts";

const ADJECTIVES =
  ("amber bold brave brisk calm clever cosy crisp eager early fair gentle glad grand happy hardy keen " +
    "kind lively lucky merry mild neat nimble proud quick quiet rapid sunny swift tidy witty").split(" ");
const NOUNS =
  ("acorn badger beacon birch brook cedar comet crane delta ember falcon fern finch grove harbour heron island " +
    "lantern maple meadow otter pebble pine quartz raven reef river robin spruce summit walnut willow").split(" ");

/** The login that the flags ask for, and a line for each part of it that was made up. */
export async function credentialsOf(flags: Flags): Promise<{ user?: string; password?: string; generated: string }> {
  let { username: user, password } = flags;
  let generated = "";
  if (user === "") generated += `generated random username: ${user = `${pick(ADJECTIVES)}_${pick(NOUNS)}`}\n`;
  const file = flags["password-file"];
  if (flags["hidden-password"] || file !== undefined) {
    password = (flags["hidden-password"] ? await askPassword() : fileText(file!)).trim();
    if (password === "") throw new UsageError("The password is empty");
  } else if (password === "") {
    password = [4, 4, 4].map(easyText).join("-").toUpperCase();
    generated += `generated random password: ${password}\n`;
  }
  return { user, password, generated };
}

/** Keeps made-up credentials in a private file for as long as the run lasts. */
export function keepCredentials(text: string): void {
  const path = resolve("oneshot-credentials.txt");
  // A file or link that is already there could be readable by others.
  rmSync(path, { force: true });
  writeFileSync(path, text, { mode: 0o600, flag: "wx" });
  onCleanUp(() => removeQuietly(path));
}
