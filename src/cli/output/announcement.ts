import { printable } from "../../lib/file-name.ts";
import { formatSize } from "../../lib/format.ts";
import { curlDownload, shellWord } from "../../pages/curl-line.ts";
import type { Listening } from "./reporter.ts";
import type { Terminal } from "./terminal.ts";

/** The lines that open a run: what is offered, the link, its QR code and a curl line. */
export async function announcement(info: Listening, terminal: Terminal, qr: boolean): Promise<string[]> {
  const { urls, unix, user, certificate } = info;
  const [link, ...others] = urls.map(printable) as [string, ...string[]];
  const dim = (text: string) => terminal.paint("dim", text);
  const indent = (line: string) => terminal.live ? `  ${line}` : line;
  // No phone reaches a UNIX socket.
  const code = qr && terminal.live && !unix ? await (await import("./qr.ts")).qrRows(link, terminal) : [];
  const notes = [
    unix && `Through the socket ${printable(unix)}`,
    user !== undefined && (user ? `Log in as ${printable(user)}` : "Log in with the password and any user name"),
    certificate && "Self-signed, so browsers will warn",
    certificate && "Certificate's SHA-256 fingerprint:",
  ].filter((note) => typeof note === "string").map(dim);
  const blocks = [
    [heading(info, terminal)],
    [terminal.paint("link", link), ...others.map(dim)].map(indent),
    code,
    (await curlLines(info)).map(printable).map(indent),
    [...notes, ...certificate ? [certificate.fingerprint] : []].map(indent),
  ];
  return blocks.filter((block) => block.length > 0).flatMap((block) => terminal.live ? [...block, ""] : block);
}

function heading({ offer, count }: Listening, terminal: Terminal): string {
  const strong = (text: string) => terminal.paint("bold", printable(text));
  const times = count === Infinity ? "until stopped" : count === 1 ? "once" : `${count} times`;
  switch (offer.kind) {
    case "send":
      return `Sending ${strong(offer.name)}${offer.size === undefined ? "" : ` (${formatSize(offer.size)})`}, ${times}`;
    case "receive":
      return `Receiving into ${strong(offer.destination)}, ${times}`;
    case "exec":
      return `Running ${strong(offer.program)} on request, ${times}`;
    case "redirect":
      return `Redirecting to ${strong(offer.target)}, ${times}`;
  }
}

async function curlLines({ urls, offer, unix, user, certificate }: Listening): Promise<string[]> {
  const link = urls[0]!;
  const pinned = certificate && link.startsWith("https:");
  const access = [
    ...unix ? ["--unix-socket", unix] : [],
    // Curl asks for the password, which keeps it off the screen and out of the shell's history.
    ...user === undefined ? [] : ["-u", user || "any"],
    // With the key pinned, -k gives nothing away.
    ...pinned ? ["-k", "--pinnedpubkey", await publicKeyPin(certificate.cert)] : [],
  ];
  const line = (flags: string[], suffix = "") => ["curl", ...access, ...flags, link + suffix].map(shellWord).join(" ");
  switch (offer.kind) {
    case "send": {
      const { flags, suffix } = curlDownload(offer.name);
      return [line(flags, link.endsWith("/") ? suffix : `/${suffix}`)];
    }
    case "receive":
      return [line(["-T", "FILE"], link.endsWith("/") ? "" : "/")];
    case "exec":
      return [line([]), line(["--data-binary", "@FILE"])];
    case "redirect":
      // Curl would take the socket and the pin along to the other address.
      return [line([unix || pinned ? "-i" : "-L"])];
  }
}

async function publicKeyPin(cert: string): Promise<string> {
  const { createHash, X509Certificate } = await import("node:crypto");
  const key = new X509Certificate(cert).publicKey.export({ type: "spki", format: "der" });
  return `sha256//${createHash("sha256").update(key).digest("base64")}`;
}
