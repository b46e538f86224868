/** Credentials, region and endpoint, looked up in the AWS CLI's order, but only in variables and files. */
import type { S3Bucket } from "../../s3/address.ts";
import { optionalVariable } from "../../system/runtime/deno.ts";
import { readProfile, type Settings } from "./profiles.ts";

type AccessKeys = Pick<S3Bucket, "accessKeyId" | "secretAccessKey" | "sessionToken">;

/** The settings with which a profile gets its credentials from a service or a program. */
const INDIRECT = ["role_arn", "sso_session", "sso_start_url", "login_session", "credential_process"];

/** A bucket as the environment and the shared files describe it. Throws where they hold no credentials. */
export function configuredBucket(name: string): S3Bucket {
  const chosen = variable("AWS_PROFILE") ?? variable("AWS_DEFAULT_PROFILE");
  const profile = readProfile(chosen ?? "default");
  if (!profile && chosen && chosen !== "default") {
    throw new Error(`the profile "${chosen}" is in neither the credentials file nor the config file`);
  }
  const { settings = new Map<string, string>(), services } = profile ?? {};
  const style = settings.get("s3.addressing_style");
  return {
    name,
    ...environmentCredentials() ?? profileCredentials(chosen ?? "default", settings),
    region: variable("AWS_REGION") ?? variable("AWS_DEFAULT_REGION") ?? settings.get("region"),
    endpoint: endpointOf(settings, services),
    addressingStyle: style === "virtual" || style === "path" ? style : undefined,
  };
}

function endpointOf(settings: Settings, services?: Settings): string | undefined {
  const ignored = variable("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS") ?? settings.get("ignore_configured_endpoint_urls");
  if (ignored?.toLowerCase() === "true") return undefined;
  const choices = [
    variable("AWS_ENDPOINT_URL_S3"),
    variable("AWS_ENDPOINT_URL"),
    services?.get("s3.endpoint_url"),
    // Where a plug-in for AWS CLI v1 has it, which several providers still document.
    settings.get("s3.endpoint_url"),
    settings.get("endpoint_url"),
  ];
  return choices.find(Boolean);
}

function environmentCredentials(): AccessKeys | undefined {
  const accessKeyId = variable("AWS_ACCESS_KEY_ID");
  const secretAccessKey = variable("AWS_SECRET_ACCESS_KEY");
  if (!accessKeyId && !secretAccessKey) return undefined;
  if (!accessKeyId || !secretAccessKey) throw new Error("AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY need each other");
  return { accessKeyId, secretAccessKey, sessionToken: variable("AWS_SESSION_TOKEN") };
}

function profileCredentials(name: string, settings: Settings): AccessKeys {
  const accessKeyId = settings.get("aws_access_key_id");
  const secretAccessKey = settings.get("aws_secret_access_key");
  // Keys beside a role are those with which it is assumed, and have other rights.
  if (accessKeyId && secretAccessKey && !settings.has("role_arn")) {
    return { accessKeyId, secretAccessKey, sessionToken: settings.get("aws_session_token") };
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
