import { UsageError } from "../flags.ts";

/** What an `s3://` operand names. As with Amazon's own command, the key is taken as it is typed, with no escapes. */
export interface Location {
  bucket: string;
  key: string;
}

/** The folder that `s3://BUCKET/PREFIX` names. Its key is empty, or ends in a slash. */
export function folderLocation(operand: string): Location {
  const { bucket, key } = parse(operand);
  return { bucket, key: key === "" || key.endsWith("/") ? key : `${key}/` };
}

/** The object that `s3://BUCKET/KEY` names. */
export function objectLocation(operand: string): Location {
  const location = parse(operand);
  if (location.key !== "" && !location.key.endsWith("/")) return location;
  throw new UsageError(`"${operand}" is a folder; from a bucket only one object can be sent: s3://BUCKET/KEY`);
}

/** A location as a person would type it. */
export function spell({ bucket, key }: Location): string {
  return `s3://${bucket}/${key}`;
}

function parse(operand: string): Location {
  const [bucket = "", ...segments] = operand.slice("s3://".length).split("/");
  // The operand is not quoted, since it may hold credentials, as some other tools allow.
  if (!/^[\w.-]+$/.test(bucket)) {
    throw new UsageError("s3:// needs a bucket's name next; credentials and an endpoint come from the AWS_ variables");
  }
  return { bucket, key: segments.join("/") };
}
