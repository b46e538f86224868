/** The command lines with which curl and the stock `age` use an encrypted link. */
import { localFile, shellWord } from "../curl-line.ts";

/** Pipes a curl download into `age`. The shell's built-in `echo` keeps the key out of the process list. */
export function decryptingLine(curl: string, identity: string, name: string): string {
  return `${curl} | age -d -i <(echo ${identity}) -o ${shellWord(localFile(name))}`;
}

/** Pipes `age` into a curl line that uploads its stdin. */
export function encryptingLine(curl: string, recipient: string): string {
  return `age -r ${recipient} FILE | ${curl}`;
}
