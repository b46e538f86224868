import process from "node:process";
import { ownQuery } from "../app/visitor.ts";
import { readCredentials } from "../http/basic-auth.ts";
import { decodeByteString, decodePath } from "../http/header-value.ts";
import type { Exchange } from "../transfer/exchange.ts";

/**
 * PATH and the variables of RFC 3875, and nothing else of our own environment. `spooledLength` is that of a body that
 * came without one.
 */
export function cgiEnvironment(exchange: Exchange, file: string, spooledLength?: number): Record<string, string> {
  const { request, url, path, connection, options } = exchange;
  const { headers } = request;
  const query = ownQuery(url);
  const secure = url.protocol === "https:";
  const user = admittedUser(exchange);
  const env: Record<string, string | number | null | undefined> = {
    PATH: process.env.PATH,
    AUTH_TYPE: user === undefined ? undefined : "Basic",
    CONTENT_LENGTH: spooledLength ?? headers.get("content-length"),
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
  // HTTP_PROXY would steer the program's own requests, and a proxy's password is not meant for it.
  const withheld = ["proxy", "proxy-authorization"];
  // A password that we do not check is left for the program to check.
  if (options.password !== undefined) withheld.push("authorization");
  // Transfer-Encoding is a program's only sign of a body without a length, so it is dropped only once there is one.
  if (spooledLength !== undefined) withheld.push("transfer-encoding");
  for (const [name, value] of headers) {
    // X_User could pose as a proxy's X-User.
    if (withheld.includes(name) || !/^[a-z0-9-]+$/.test(name)) continue;
    env[`HTTP_${name.toUpperCase().replaceAll("-", "_")}`] = decodeByteString(value);
  }
  const present = Object.entries(env).filter(([, value]) => value !== undefined && value !== null);
  return Object.fromEntries(present.map(([name, value]) => [name, String(value).replaceAll("\0", "")]));
}

/** The user name of a client that passed our check. Nothing if we check no password: programs trust REMOTE_USER. */
function admittedUser({ request, options }: Exchange): string | undefined {
  if (options.user !== undefined) return options.user;
  if (options.password === undefined) return undefined;
  return readCredentials(request.headers)[0]?.user;
}
