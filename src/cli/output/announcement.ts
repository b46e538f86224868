import process from "node:process";
import { printable } from "../../lib/file-name.ts";
import { formatSize } from "../../lib/format.ts";
import { curlDownload, shellWord } from "../../pages/curl-line.ts";
import type { Listening } from "./reporter.ts";
import type { Terminal } from "./terminal.ts";

/** Modules of margin. The standard asks for four, but scanners manage with two, and 24 rows are soon full. */
const QR_MARGIN = 2;
const MAX_QR_LENGTH = 1000;
/** From the 256-colour cube, which themes leave alone. */
const WHITE_ON_BLACK = "\x1b[38;5;231;48;5;16m";

/** The lines that open a run: what is offered, the link, its QR code and a curl line. */
export async function announcement(info: Listening, terminal: Terminal, qr: boolean): Promise<string[]> {
  const [link, ...otherLinks] = info.urls.map(printable) as [string, ...string[]];
  const links = [terminal.paint("link", link), ...otherLinks.map((other) => terminal.paint("dim", other))];
  // No phone reaches a UNIX socket.
  const showsCode = qr && terminal.live && !info.unix;
  const code = showsCode ? await qrRows(link, terminal) : [];
  const curl = (await curlLines(info)).map(printable);
  const indent = (line: string) => terminal.live ? `  ${line}` : line;
  const blocks = [
    [heading(info, terminal)],
    links.map(indent),
    code,
    curl.map(indent),
    notes(info, terminal).map(indent),
  ];
  if (!terminal.live) return blocks.flat();
  return blocks.filter((block) => block.length > 0).flatMap((block) => [...block, ""]);
}

function heading({ offer, count }: Listening, terminal: Terminal): string {
  const strong = (text: string) => terminal.paint("bold", printable(text));
  const times = howOften(count);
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

function notes({ unix, user, certificate }: Listening, terminal: Terminal): string[] {
  const lines: string[] = [];
  const note = (text: string) => lines.push(terminal.paint("dim", text));
  if (unix) note(`Through the socket ${printable(unix)}`);
  if (user) note(`Log in as ${printable(user)}`);
  if (user === "") note("Log in with the password and any user name");
  if (certificate) {
    note("Self-signed, so browsers will warn");
    note("Certificate's SHA-256 fingerprint:");
    lines.push(certificate.fingerprint);
  }
  return lines;
}

/** The rows of a link's QR code, two modules to a character. None where the terminal is too small to show it whole. */
async function qrRows(link: string, terminal: Terminal): Promise<string[]> {
  if (link.length > MAX_QR_LENGTH) return [];
  const { encode } = await import("uqr");
  const { data, size } = encode(link, { ecc: "L", boostEcc: true, border: QR_MARGIN });
  if (size > terminal.columns || size / 2 > terminal.rows) return [];
  // Without colour the ink is the terminal's own, and only this variable may tell that it is dark.
  const darkInk = !terminal.colour && /;(7|15)$/.test(process.env.COLORFGBG ?? "");
  function ink(x: number, y: number): number {
    const darkModule = data[y]?.[x] === true;
    return darkModule === darkInk ? 1 : 0;
  }
  const indent = size + 2 <= terminal.columns ? "  " : "";
  const rows = [];
  for (let y = 0; y < size; y += 2) {
    const row = data[y]!.map((_, x) => " ▄▀█"[2 * ink(x, y) + ink(x, y + 1)]).join("");
    const painted = terminal.colour ? `${WHITE_ON_BLACK}${row}\x1b[0m` : row;
    rows.push(indent + painted);
  }
  return rows;
}

async function curlLines({ urls, offer, unix, user, certificate }: Listening): Promise<string[]> {
  const link = urls[0]!;
  const pinned = certificate !== undefined && link.startsWith("https:");
  const curl = ["curl"];
  if (unix) curl.push("--unix-socket", unix);
  // Curl asks for the password, which keeps it off the screen and out of the shell's history.
  if (user !== undefined) curl.push("-u", user || "any");
  // With the key pinned, -k gives nothing away.
  if (pinned) curl.push("-k", "--pinnedpubkey", await publicKeyPin(certificate.cert));
  const line = (...words: string[]) => [...curl, ...words].map(shellWord).join(" ");
  const linkWithSlash = link.endsWith("/") ? link : `${link}/`;
  switch (offer.kind) {
    case "send": {
      const { flags, suffix } = curlDownload(offer.name);
      return [line(...flags, linkWithSlash + suffix)];
    }
    case "receive":
      return [line("-T", "FILE", linkWithSlash)];
    case "exec":
      return [line(link), line("--data-binary", "@FILE", link)];
    case "redirect":
      // Curl would take the socket and the pin along to the other address.
      return [line(unix || pinned ? "-i" : "-L", link)];
  }
}

async function publicKeyPin(cert: string): Promise<string> {
  const { createHash, X509Certificate } = await import("node:crypto");
  const key = new X509Certificate(cert).publicKey.export({ type: "spki", format: "der" });
  return `sha256//${createHash("sha256").update(key).digest("base64")}`;
}
