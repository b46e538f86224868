/** Credentials, region and endpoint, looked up in the AWS CLI's order, but only in variables and files. */
import { printable } from "../../lib/file-name.ts";
import { amazonUrl, type S3Bucket } from "../../s3/address.ts";
import { optionalVariable } from "../../system/runtime/deno.ts";
import { expandPath, type Profile, readProfile } from "./profiles.ts";

type AccessKeys = Pick<S3Bucket, "accessKeyId" | "secretAccessKey" | "sessionToken">;

/** The settings with which a profile gets its credentials from a service or a program. */
const INDIRECT = ["role_arn", "sso_session", "sso_start_url", "login_session", "credential_process"];

/** A bucket, and the path of the file with the authorities that may vouch for its service. */
interface ConfiguredBucket extends S3Bucket {
  caBundle?: string;
}

/** A bucket as the environment and the shared files describe it. Throws where they hold no credentials. */
export function configuredBucket(name: string): ConfiguredBucket {
  const chosen = variable("AWS_PROFILE") ?? variable("AWS_DEFAULT_PROFILE") ?? "default";
  const profile = readProfile(chosen);
  if (!profile.exists && chosen !== "default") {
    throw new Error(profile.doubt ?? `the profile "${chosen}" is in neither the credentials file nor the config file`);
  }
  const setting = (name: string) => variable(`AWS_${name.toUpperCase()}`) ?? (profile.settings.get(name) || undefined);
  const isOn = (name: string) => (setting(name) ?? profile.settings.get(`s3.${name}`))?.toLowerCase() === "true";
  const style = profile.settings.get("s3.addressing_style");
  const caBundle = setting("ca_bundle");
  const bucket: ConfiguredBucket = {
    name,
    ...environmentCredentials() ?? profileCredentials(chosen, profile),
    region: variable("AWS_REGION") ?? variable("AWS_DEFAULT_REGION") ?? setting("region"),
    endpoint: isOn("ignore_configured_endpoint_urls") ? undefined : endpointOf(profile),
    addressingStyle: style === "virtual" || style === "path" ? style : undefined,
    ...caBundle && { caBundle: expandPath(caBundle) },
  };
  const variant = (isOn("use_fips_endpoint") ? "-fips" : "") + (isOn("use_dualstack_endpoint") ? ".dualstack" : "");
  if (bucket.endpoint || !variant) return bucket;
  return { ...bucket, endpoint: amazonUrl(bucket, variant), addressingStyle: bucket.addressingStyle ?? "virtual" };
}

/** Nothing for Amazon's. That is chosen only if nothing in the files looks like an attempt to name another. */
function endpointOf({ settings, services, doubt }: Profile): string | undefined {
  const given = variable("AWS_ENDPOINT_URL_S3") ?? variable("AWS_ENDPOINT_URL");
  if (given) return given;
  if (settings.has("services") && !services?.size) {
    const section = `[services ${printable(settings.get("services")!)}]`;
    throw new Error(`the profile names ${section}, which is missing from the config file, or empty`);
  }
  // The second is where a plug-in for AWS CLI v1 has it, which several providers still document.
  const endpoint = services?.get("s3.endpoint_url") || settings.get("s3.endpoint_url") || settings.get("endpoint_url");
  if (endpoint) return endpoint;
  if (doubt) throw new Error(doubt);
  const [stray] = [...settings, ...services ?? []].find(([name, value]) => mayMeanEndpoint(name, value)) ?? [];
  if (stray === undefined) return undefined;
  const advice = "write endpoint_url = URL in the profile, or indented below s3 = in its services";
  throw new Error(`the setting "${printable(stray)}" gives no endpoint for S3; ${advice}`);
}

/** Amazon's other settings with that word in their names take plain words, or are for other services. */
function mayMeanEndpoint(name: string, value: string): boolean {
  if (/^ec2_|^(?!s3(api)?\.)\w+\./.test(name)) return false;
  return name.includes("endpoint") ? !/^\w+$/.test(value) : /\n.*endpoint/i.test(value);
}

function environmentCredentials(): AccessKeys | undefined {
  const accessKeyId = variable("AWS_ACCESS_KEY_ID");
  const secretAccessKey = variable("AWS_SECRET_ACCESS_KEY");
  if (!accessKeyId && !secretAccessKey) return undefined;
  if (!accessKeyId || !secretAccessKey) throw new Error("AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY need each other");
  return {
    accessKeyId,
    secretAccessKey,
    sessionToken: variable("AWS_SESSION_TOKEN") ?? variable("AWS_SECURITY_TOKEN"),
  };
}

function profileCredentials(name: string, { settings, keys }: Profile): AccessKeys {
  const accessKeyId = keys?.get("aws_access_key_id");
  const secretAccessKey = keys?.get("aws_secret_access_key");
  // Keys beside a role are those with which it is assumed, and have other rights.
  if (accessKeyId && secretAccessKey && !settings.has("role_arn")) {
    const sessionToken = keys!.get("aws_session_token") || keys!.get("aws_security_token");
    return { accessKeyId, secretAccessKey, sessionToken };
  }
  if (accessKeyId && !secretAccessKey) {
    throw new Error(`the profile "${name}" has no aws_secret_access_key beside its key`);
  }
  if (!accessKeyId && settings.get("aws_secret_access_key")) {
    throw new Error(`the profile "${name}" has no aws_access_key_id`);
  }
  const indirect = INDIRECT.find((setting) => settings.has(setting));
  if (indirect) {
    const advice = 'first run eval "$(aws configure export-credentials --format env)"';
    throw new Error(`the profile "${name}" uses ${indirect}, which pipedrop does not; ${advice}`);
  }
  throw new Error("there are no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE");
}

/** An empty variable counts as unset. Values are trimmed, since an env file from Windows leaves a CR on each. */
function variable(name: string): string | undefined {
  return optionalVariable(name)?.trim() || undefined;
}
