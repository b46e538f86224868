import { Buffer } from "node:buffer";
import { generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { isIP } from "node:net";
import { domainToASCII } from "node:url";

const DAY_MS = 24 * 60 * 60 * 1000;
const ECDSA_WITH_SHA256 = "1.2.840.10045.4.3.2";
const COMMON_NAME = "2.5.4.3";

/**
 * Makes a P-256 key and a self-signed server certificate for the given DNS names and IP addresses, both as PEM. It is
 * valid for a year, and from a day ago for the sake of clocks that run behind. It is not a CA: a client that
 * trusts it trusts these hosts and nothing else.
 */
export async function selfSignedCertificate(hosts: string[]): Promise<{ cert: string; key: string }> {
  if (hosts.length === 0) throw new TypeError("Cannot make a certificate: no host was given");
  // @peculiar/x509 wraps these two, but works only with a polyfill on the global Reflect.
  const [{ AsnConvert, OctetString }, x509] = await Promise.all([
    import("@peculiar/asn1-schema"),
    import("@peculiar/asn1-x509"),
  ]);
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const algorithm = new x509.AlgorithmIdentifier({ algorithm: ECDSA_WITH_SHA256 });
  const serial = serialNumber();

  // A client finds an issuer by its name, so two certificates that it trusts must not share one.
  const value = new x509.AttributeValue({ utf8String: `pipedrop ${serial.toString("hex", 12)}` });
  const name = new x509.Name([
    new x509.RelativeDistinguishedName([new x509.AttributeTypeAndValue({ type: COMMON_NAME, value })]),
  ]);
  const alternativeNames = [...new Set(hosts)].map((host) => new x509.GeneralName(generalName(host)));
  const extension = (extnID: string, critical: boolean, content: unknown) =>
    new x509.Extension({ extnID, critical, extnValue: new OctetString(AsnConvert.serialize(content)) });
  const publicKeyDer = publicKey.export({ type: "spki", format: "der" });
  // A certificate's times have no fractions of a second.
  const now = Math.floor(Date.now() / 1000) * 1000;

  const tbsCertificate = new x509.TBSCertificate({
    version: x509.Version.v3,
    serialNumber: new Uint8Array(serial).buffer,
    signature: algorithm,
    issuer: name,
    subject: name,
    validity: new x509.Validity({ notBefore: new Date(now - DAY_MS), notAfter: new Date(now + 365 * DAY_MS) }),
    subjectPublicKeyInfo: AsnConvert.parse(publicKeyDer, x509.SubjectPublicKeyInfo),
    extensions: new x509.Extensions([
      extension(x509.id_ce_basicConstraints, true, new x509.BasicConstraints({ cA: false })),
      extension(x509.id_ce_extKeyUsage, false, new x509.ExtendedKeyUsage([x509.id_kp_serverAuth])),
      extension(x509.id_ce_subjectAltName, false, new x509.SubjectAlternativeName(alternativeNames)),
    ]),
  });
  const signature = sign("sha256", new Uint8Array(AsnConvert.serialize(tbsCertificate)), privateKey);
  const certificate = new x509.Certificate({
    tbsCertificate,
    signatureAlgorithm: algorithm,
    signatureValue: new Uint8Array(signature).buffer,
  });
  return {
    cert: certificatePem(AsnConvert.serialize(certificate)),
    key: String(privateKey.export({ type: "pkcs8", format: "pem" })),
  };
}

function serialNumber(): Buffer {
  const serial = randomBytes(16);
  // DER wants a positive number with no leading zero.
  serial[0] = 0x40 | (serial[0]! & 0x3f);
  return serial;
}

function certificatePem(der: ArrayBuffer): string {
  const base64 = Buffer.from(der).toString("base64");
  const lines = base64.match(/.{1,64}/g)!;
  return `-----BEGIN CERTIFICATE-----\n${lines.join("\n")}\n-----END CERTIFICATE-----\n`;
}

function generalName(host: string): { iPAddress: string } | { dNSName: string } {
  const unbracketed = host.replace(/^\[|\]$/g, "");
  const address = unbracketed.replace(/%.*/, "");
  if (isIP(address) === 4) return { iPAddress: address };
  if (isIP(address) === 6) {
    // A URL rewrites the dotted end of `::ffff:10.0.0.1`, which the library would misread.
    const { hostname } = new URL(`http://[${address}]`);
    return { iPAddress: hostname.slice(1, -1) };
  }
  const dNSName = domainToASCII(host);
  if (!dNSName) throw new TypeError(`Cannot make a certificate: "${host}" is not a host name or an address`);
  return { dNSName };
}
