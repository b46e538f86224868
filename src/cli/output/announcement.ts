import { printable } from "../../lib/file-name.ts";
import { formatSize } from "../../lib/format.ts";
import { curlDownload, curlUpload, shellWord } from "../../pages/curl-line.ts";
import { decryptingLine, encryptingLine } from "../../pages/encrypted/age-line.ts";
import type { Listening } from "./reporter.ts";
import type { Terminal } from "./terminal.ts";

/** Stands for the key on a screen, which has it once, in the link. */
const KEY = "KEY";

/** Prints the lines that open a run: what is offered, the link, its QR code and a curl line. */
export async function announce(info: Listening, terminal: Terminal, qr: boolean): Promise<void> {
  const [link, ...otherLinks] = info.urls.map(printable) as [string, ...string[]];
  const fingerprint = info.certificate ? [info.certificate.fingerprint] : [];
  // A script may read these lines, and takes each as it is.
  if (!terminal.live) {
    const curl = await curlLines(info, info.encrypted?.key);
    return terminal.print(heading(info, terminal), link, ...otherLinks, ...curl, ...remarks(info), ...fingerprint);
  }
  const { printFirstScreen } = await import("./first-screen.ts");
  await printFirstScreen({
    heading: heading(info, terminal),
    link,
    // No phone reaches a UNIX socket. A page needs no file name after the key, and the code is smaller without.
    coded: qr && !info.unix ? link.replace(/(#[^/]*).*/, "$1") : undefined,
    otherLinks: otherLinks.map((other) => other.replace(/#.*/, `#${KEY}`)),
    client: clientLine(info),
    curl: await curlLines(info, info.encrypted && KEY),
    legend: info.encrypted ? [`${KEY} is what follows the # in the link, up to any slash.`] : [],
    remarks: remarks(info),
    fingerprint,
  }, terminal);
}

function heading({ offer, count, encrypted }: Listening, terminal: Terminal): string {
  const strong = (text: string) => terminal.paint("bold", printable(text));
  const times = `${encrypted ? "encrypted, " : ""}${howOften(count)}`;
  switch (offer.kind) {
    case "send": {
      const size = offer.size === undefined ? "" : ` (${formatSize(offer.size)})`;
      return `Sending ${strong(offer.name)}${size}, ${times}`;
    }
    case "receive":
      return `Receiving into ${strong(offer.destination)}, ${times}`;
    case "exec":
      return `Running ${strong(offer.program)} on request, ${times}`;
    case "redirect":
      return `Redirecting to ${strong(offer.target)}, ${times}`;
  }
}

function howOften(count: number): string {
  if (count === Infinity) return "until stopped";
  if (count === 1) return "once";
  return `${count} times`;
}

function remarks({ unix, user, certificate }: Listening): string[] {
  const lines: string[] = [];
  if (unix) lines.push(`Through the socket ${printable(unix)}`);
  if (user) lines.push(`Log in as ${printable(user)}`);
  if (user === "") lines.push("Log in with the password and any user name");
  if (certificate) lines.push("Self-signed, so browsers will warn", "Certificate's SHA-256 fingerprint:");
  return lines;
}

/** The command that uses an encrypted link, if it can reach it. */
function clientLine({ offer, encrypted, unix, user, pinned }: Listening): string[] {
  if (!encrypted || unix) return [];
  const words = offer.kind === "send" ? ["pipedrop get"] : ["pipedrop put FILE"];
  words.push("'LINK'");
  if (user) words.push("--user", shellWord(printable(user)));
  if (user !== undefined) words.push("--ask-password");
  if (pinned) words.push("--fingerprint SHA256");
  return [words.join(" ")];
}

/** `key` is what to give `age`, on an encrypted link. */
async function curlLines({ urls, offer, unix, user, ...info }: Listening, key?: string): Promise<string[]> {
  const link = urls[0]!.replace(/#.*/, "");
  const pinned = link.startsWith("https:") ? info.pinned : undefined;
  const curl = ["curl"];
  if (unix) curl.push("--unix-socket", unix);
  // Curl asks for the password, which keeps it off the screen and out of the shell's history.
  if (user !== undefined) curl.push("-u", user || "any");
  // With the key pinned, -k is safe.
  if (pinned) curl.push("-k", "--pinnedpubkey", await publicKeyPin(pinned));
  const line = (...words: string[]) => printable([...curl, ...words].map(shellWord).join(" "));
  const linkWithSlash = link.endsWith("/") ? link : `${link}/`;
  switch (offer.kind) {
    case "send": {
      if (key) return [decryptingLine(line("-f", link), key, offer.name)];
      const { flags, suffix } = curlDownload(offer.name);
      return [line(...flags, linkWithSlash + suffix)];
    }
    case "receive":
      if (key) return [encryptingLine(line("-fT", "-", linkWithSlash), key)];
      return [line(...curlUpload(offer.replies), linkWithSlash)];
    case "exec":
      return [line("-fo", "output", link), line("--data-binary", "@FILE", "-fo", "FILE.out", link)];
    case "redirect":
      // Curl would take the socket and the pin along to the other address.
      return [unix || pinned ? line("-i", link) : line("-fLo", "output", link)];
  }
}

async function publicKeyPin(cert: string): Promise<string> {
  const { createHash, X509Certificate } = await import("node:crypto");
  const key = new X509Certificate(cert).publicKey.export({ type: "spki", format: "der" });
  return `sha256//${createHash("sha256").update(key).digest("base64")}`;
}
