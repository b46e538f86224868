/** The password flags, shared by the servers, which demand a password, and the clients, which send one. */
import process from "node:process";
import { atMostOne, type FlagTable, UsageError, type Values } from "../flags.ts";
import { askPassword } from "../secrets.ts";
import { checkLogin, fileText } from "../values.ts";

/** The flags, as a server describes them. */
export const LOGIN = {
  user: { type: "string", valueHint: "NAME", description: "User name to demand with the password (any)" },
  password: { type: "string", valueHint: "TEXT", description: "Password to demand; also from PIPEDROP_PASSWORD" },
  "password-file": { type: "string", valueHint: "FILE", description: "Take the password from a file's first line" },
  "ask-password": { type: "boolean", description: "Ask for the password on the terminal" },
} as const satisfies FlagTable;

type Flags = Values<typeof LOGIN>;

/** The password that the flags or the environment give. */
export async function passwordOf(flags: Flags): Promise<string | undefined> {
  atMostOne<typeof LOGIN>(flags, "password", "password-file", "ask-password");
  if (flags.user?.includes(":")) throw new UsageError("--user cannot hold a colon; give the password with --password");
  const password = await readPassword(flags);
  if (password === "") throw new UsageError("The password is empty");
  if (password === undefined && flags.user !== undefined) throw new UsageError("--user needs a password");
  checkLogin(flags.user, password);
  return password;
}

async function readPassword(flags: Flags): Promise<string | undefined> {
  if (flags["ask-password"]) return await askPassword();
  if (flags["password-file"] !== undefined) return fileText(flags["password-file"]).split(/[\r\n]/)[0];
  return flags.password ?? process.env.PIPEDROP_PASSWORD;
}
