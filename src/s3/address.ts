/** Where a bucket and its objects are. */
import { percentEncode } from "../lib/percent-encoding.ts";

/** A bucket, and the credentials for it. */
export interface S3Bucket {
  name: string;
  accessKeyId: string;
  secretAccessKey: string;
  /** For temporary credentials. */
  sessionToken?: string;
  /** Default: `us-east-1`. */
  region?: string;
  /** The service's URL, without the bucket. Default: Amazon's, for the region. */
  endpoint?: string;
  /** Whether the bucket is named in the host or in the path. Default: `virtual` at Amazon, and `path` elsewhere. */
  addressingStyle?: "virtual" | "path";
}

const DEFAULT_REGION = "us-east-1";
/** Wider than Amazon's current rule: its oldest buckets, and other services, allow capitals and underscores. */
const BUCKET_NAME = /^\w[\w.-]{0,254}$/;
/** No dot, which a wildcard certificate would not cover. */
const HOST_LABEL = /^[a-z\d][a-z\d-]{1,61}[a-z\d]$/;
const CREDENTIAL = /^[\x21-\x7e]+$/;

/** The region that requests are signed for. */
export function regionOf({ region }: S3Bucket): string {
  return region || DEFAULT_REGION;
}

/** Refuses a description with which no request could succeed. Any value may be a misplaced secret, so none is shown. */
export function checkBucket(bucket: S3Bucket): void {
  const { name, accessKeyId, secretAccessKey, sessionToken, endpoint } = bucket;
  if (!BUCKET_NAME.test(name ?? "")) throw new TypeError("A bucket's name has only letters, digits, dots and dashes");
  if (!accessKeyId || !secretAccessKey) throw new TypeError("S3 needs an access key ID and a secret access key");
  if (![accessKeyId, secretAccessKey, sessionToken || "none"].every((value) => CREDENTIAL.test(value))) {
    throw new TypeError("The credentials for S3 hold a space, a line break or a character that is not ASCII");
  }
  if (!/^[\w-]+$/.test(regionOf(bucket))) throw new TypeError("The region for S3 must be a name such as eu-west-1");
  if (endpoint && !isPlainUrl(endpoint)) {
    throw new TypeError("The endpoint for S3 must be an http or https URL, without a login or a query");
  }
}

function isPlainUrl(text: string): boolean {
  if (!/^https?:\/\/[^@?#]+$/i.test(text)) return false;
  try {
    return Boolean(new URL(text));
  } catch {
    return false;
  }
}

/** Amazon's endpoint for a bucket's region. A variant is `-fips`, `.dualstack` or both. */
export function amazonUrl(bucket: S3Bucket, variant = ""): string {
  const region = regionOf(bucket);
  return `https://s3${variant}.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`;
}

/** The URL to which keys are added. It ends in a slash. */
export function bucketUrl(bucket: S3Bucket): URL {
  const { name, endpoint, addressingStyle = endpoint ? "path" : "virtual" } = bucket;
  const url = new URL(endpoint || amazonUrl(bucket));
  const path = url.pathname.replace(/\/*$/, "/");
  const isAddress = /^[\d.]+$|^\[/.test(url.hostname);
  const inHost = addressingStyle === "virtual" && HOST_LABEL.test(name) && !isAddress;
  return new URL(inHost ? `${url.protocol}//${name}.${url.host}${path}` : `${url.origin}${path}${name}/`);
}

/** A key's URL, encoded exactly as the signature encodes it, since services normalise other spellings differently. */
export function objectUrl(bucket: URL, key: string, query: Record<string, string> = {}): URL {
  const segments = key.split("/");
  // A URL cannot hold these, however they are escaped, and the request would go to another key or bucket.
  if (segments.some((segment) => segment === "." || segment === "..")) {
    throw new TypeError('a key cannot have "." or ".." between its slashes');
  }
  const pairs = Object.entries(query).map(([name, value]) => `${name}=${percentEncode(value)}`);
  return new URL(bucket.href + segments.map(percentEncode).join("/") + (pairs.length > 0 ? `?${pairs.join("&")}` : ""));
}
