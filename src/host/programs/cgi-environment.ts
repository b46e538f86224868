import process from "node:process";
import { auth } from "hono/utils/basic-auth";
import type { Exchange } from "../../transfer/exchange.ts";
import { ownQuery } from "../../app/visitor.ts";
import { decodeByteString, decodePath } from "../../http/header-value.ts";

/** PATH and the variables of RFC 3875, and nothing else of our own environment. */
export function cgiEnvironment({ request, url, path, connection }: Exchange, file: string): Record<string, string> {
  const { headers } = request;
  const query = ownQuery(url);
  const secure = url.protocol === "https:";
  const user = auth(request)?.username;
  const env: Record<string, string | number | null | undefined> = {
    PATH: process.env.PATH,
    AUTH_TYPE: user === undefined ? undefined : "Basic",
    CONTENT_LENGTH: headers.get("content-length"),
    CONTENT_TYPE: headers.get("content-type"),
    GATEWAY_INTERFACE: "CGI/1.1",
    HTTPS: secure ? "on" : undefined,
    PATH_INFO: `/${decodePath(path)}`,
    QUERY_STRING: query,
    REMOTE_ADDR: connection?.address ?? "",
    REMOTE_HOST: connection?.address,
    REMOTE_PORT: connection?.port,
    REMOTE_USER: user,
    REQUEST_METHOD: request.method,
    REQUEST_URI: url.pathname + (query && `?${query}`),
    SCRIPT_FILENAME: file,
    SCRIPT_NAME: url.pathname.slice(0, url.pathname.length - path.length).replace(/\/$/, ""),
    SERVER_NAME: url.hostname,
    SERVER_PORT: connection?.localPort ?? (url.port || (secure ? 443 : 80)),
    SERVER_PROTOCOL: connection?.protocol ?? "HTTP/1.1",
    SERVER_SOFTWARE: "pipedrop",
  };
  for (const [name, value] of headers) {
    // HTTP_PROXY would steer the program's own requests, and X_User could pose as a proxy's X-User.
    if (name === "proxy" || !/^[a-z0-9-]+$/.test(name)) continue;
    env[`HTTP_${name.toUpperCase().replaceAll("-", "_")}`] = decodeByteString(value);
  }
  const present = Object.entries(env).filter(([, value]) => value !== undefined && value !== null);
  return Object.fromEntries(present.map(([name, value]) => [name, String(value).replaceAll("\0", "")]));
}
