import { printable } from "../../lib/file-name.ts";
import { formatSize } from "../../lib/format.ts";
import { curlDownload, curlUpload, shellWord } from "../../pages/curl-line.ts";
import { decryptingLine, encryptingLine } from "../../pages/encrypted/age-line.ts";
import type { Listening } from "./reporter.ts";
import type { Terminal } from "./terminal.ts";

/** The lines that open a run: what is offered, the link, its QR code and a curl line. */
export async function announcement(info: Listening, terminal: Terminal, qr: boolean): Promise<string[]> {
  const [link, ...otherLinks] = info.urls.map(printable) as [string, ...string[]];
  const parts = {
    heading: heading(info, terminal),
    link,
    otherLinks,
    curl: (await curlLines(info)).map(printable),
    remarks: remarks(info),
    fingerprint: info.certificate ? [info.certificate.fingerprint] : [],
  };
  if (!terminal.live) {
    return [parts.heading, link, ...otherLinks, ...parts.curl, ...parts.remarks, ...parts.fingerprint];
  }
  const { firstScreen } = await import("./first-screen.ts");
  // No phone reaches a UNIX socket.
  return await firstScreen(parts, terminal, qr && !info.unix);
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

async function curlLines({ urls, offer, unix, user, encrypted, ...info }: Listening): Promise<string[]> {
  const link = urls[0]!.replace(/#.*/, "");
  const pinned = link.startsWith("https:") ? info.pinned : undefined;
  const curl = ["curl"];
  if (unix) curl.push("--unix-socket", unix);
  // Curl asks for the password, which keeps it off the screen and out of the shell's history.
  if (user !== undefined) curl.push("-u", user || "any");
  // With the key pinned, -k is safe.
  if (pinned) curl.push("-k", "--pinnedpubkey", await publicKeyPin(pinned));
  const line = (...words: string[]) => [...curl, ...words].map(shellWord).join(" ");
  const linkWithSlash = link.endsWith("/") ? link : `${link}/`;
  switch (offer.kind) {
    case "send": {
      if (encrypted) return [decryptingLine(line("-f", link), encrypted.key, offer.name)];
      const { flags, suffix } = curlDownload(offer.name);
      return [line(...flags, linkWithSlash + suffix)];
    }
    case "receive":
      if (encrypted) return [encryptingLine(line("-fT", "-", linkWithSlash), encrypted.key)];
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
