/** S3's errors, and which are transient, by https://docs.aws.amazon.com/AmazonS3/latest/API/ErrorResponses.html. */
import { printable } from "../lib/file-name.ts";
import type { RetryPolicy } from "../lib/retry.ts";
import { type Retrier, retrier } from "../objects/retries.ts";
import { regionOf, type S3Bucket } from "./address.ts";
import type { S3Reply } from "./transport.ts";
import { textOf } from "./xml.ts";

const TRANSIENT_STATUSES = [408, 429, 500, 502, 503, 504];
/** Transient codes that may come with another status, such as the 200 of a reply that began before the failure. */
const TRANSIENT_CODES = [
  ...["InternalError", "ServiceUnavailable", "SlowDown", "RequestTimeout"],
  // Another write to the key was under way.
  ...["ConditionalRequestConflict", "OperationAborted"],
  // The body was damaged on its way.
  ...["IncompleteBody", "BadDigest", "XAmzContentSHA256Mismatch"],
];

const REASONS: Record<string, string> = {
  AccessDenied: "access is denied",
  ExpiredToken: "the session token has expired",
  InvalidAccessKeyId: "the access key ID is not known there",
  InvalidObjectState: "the object is archived, and must be restored first",
  InvalidToken: "the session token is not valid",
  NoSuchBucket: "there is no such bucket",
  NoSuchKey: "there is no such object",
  NoSuchUpload: "the parts of the upload were removed",
  RequestTimeTooSkewed: "this machine's clock is wrong",
  SignatureDoesNotMatch: "the secret access key is wrong",
};

/** Enough for a denial that names a role, an action and a key by their ARNs. */
const MAX_MESSAGE_LENGTH = 600;
const MAX_RETRY_AFTER_MS = 10_000;

/** What is known of a failure besides its reason. */
interface Details {
  /** Absent where no reply came. */
  status?: number;
  code?: string;
  transient?: boolean;
  /** Whether a denial came with the service's own reason. */
  explained?: boolean;
  /** Milliseconds that the service has asked for. */
  retryAfter?: number;
}

/** A request to S3 that failed. Its message is a reason for the operator, with no secret in it. */
export class S3Error extends Error {
  override readonly name = "S3Error";
  readonly details: Details;

  constructor(reason: string, details: Details = {}) {
    super(reason);
    this.details = details;
  }
}

export function detailsOf(error: unknown): Details {
  return error instanceof S3Error ? error.details : {};
}

/** Whether the credentials are good, but lack a right. */
export function isDenied(error: unknown): boolean {
  return detailsOf(error).code === "AccessDenied";
}

/** Whether the service lacks a call, or a header of it. */
export function isUnimplemented(error: unknown): boolean {
  const { status, code } = detailsOf(error);
  return status === 405 || status === 501 || code === "NotImplemented";
}

/** Gives nothing in place of the result of a call that the credentials or the service do not allow. */
export function ifAllowed<T>(call: Promise<T>): Promise<T | undefined> {
  return call.catch((error) => isDenied(error) || isUnimplemented(error) ? undefined : Promise.reject(error));
}

/** The pauses add up to between 6 and 13 seconds. */
export const POLICY: RetryPolicy = {
  attempts: 8,
  firstDelay: 100,
  isTransient: (error) => detailsOf(error).transient === true,
  extraDelay: (error) => detailsOf(error).retryAfter ?? 0,
};

/** Makes a call to S3 that is safe to repeat. */
export const withRetries: Retrier = retrier(POLICY);

/** The error that a reply stands for. `xml` is its body. */
export function refusal({ status, headers }: S3Reply, xml: string, bucket: S3Bucket): S3Error {
  const code = textOf(xml, "Code") ?? "";
  const transient = TRANSIENT_STATUSES.includes(status) || TRANSIENT_CODES.includes(code);
  const retryAfter = Math.min(Number(headers.get("retry-after")) * 1000 || 0, MAX_RETRY_AFTER_MS);
  const quote = (text: string) => withoutSecrets(text, bucket).slice(0, MAX_MESSAGE_LENGTH);
  const region = headers.get("x-amz-bucket-region") ?? textOf(xml, "Region");
  const isElsewhere = region && region !== regionOf(bucket) && (status === 400 || (status >= 300 && status < 400));

  const message = textOf(xml, "Message");
  // The right that is lacking may be another service's, such as that to a KMS key.
  const explained = code === "AccessDenied" && !/^(access ?denied\.?)?$/i.test(message ?? "");

  let reason = `the service answered ${message ? `"${quote(message)}"` : status}`;
  if (isElsewhere) reason = `the bucket is in the region ${quote(region)}, not in ${regionOf(bucket)}`;
  else if (Object.hasOwn(REASONS, code)) reason = REASONS[code]! + (explained ? `: "${quote(message!)}"` : "");
  return new S3Error(code ? `${reason} (${quote(code)})` : reason, { status, code, transient, retryAfter, explained });
}

/**
 * Redacts credentials, which a service may quote. That includes the key ID, in case it was mixed up with the secret.
 */
function withoutSecrets(text: string, { accessKeyId, secretAccessKey, sessionToken }: S3Bucket): string {
  for (const secret of [sessionToken, secretAccessKey, accessKeyId]) {
    if (secret) text = text.replaceAll(secret, "...");
  }
  return printable(text);
}
