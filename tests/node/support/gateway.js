// A server with a grants file, and clients that enter the test tailnet as one of its devices.

import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { promisify } from "node:util";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { fetch, ProxyAgent } from "undici";
import { proxyOf, scratchFolder, startServer, untilReachable } from "./server.js";

export const APERTURE = "tailscale.com/cap/aperture";
const DEVICES = ["admin", "auditor", "ci", "member", "prod", "stranger", "writer"];

export function grant(src, ...objects) {
  return { src: [src], app: { [APERTURE]: objects } };
}

/** `restart()` gives a new server on the same folders. */
export async function startGateway(grantsFile, env = {}) {
  const folder = scratchFolder();
  writeFileSync(join(folder, "grants.hujson"), JSON.stringify(grantsFile, null, 2));
  const start = async () => {
    const server = await startServer({ folder, env: { TSPAGES_GRANTS_FILE: "grants.hujson", ...env } });
    if (server.url.startsWith("https:")) await untilReachable(server.url, DEVICES);
    return { ...server, restart: () => server.stop().then(start) };
  };
  return start();
}

/** A `fetch` that comes from `device`, and checks certificates. */
export function fetchAs(device) {
  const dispatcher = new ProxyAgent({ uri: proxyOf(device), requestTls: { ca: readFileSync(process.env.SSL_CERT_FILE) } });
  return (url, options) => fetch(url, { ...options, dispatcher });
}

/** Runs a shell command that calls curl as `device`, and parses what it prints. */
export async function curlAs(device, command) {
  const env = { ...process.env, https_proxy: proxyOf(device), no_proxy: "", NO_PROXY: "" };
  const { stdout } = await promisify(execFile)("sh", ["-c", command], { env });
  return JSON.parse(stdout);
}

/** The official MCP client. */
export async function agentOn(device, server) {
  const client = new Client({ name: "test", version: "1" });
  await client.connect(new StreamableHTTPClientTransport(new URL(`${server.url}/v1/mcp`), { fetch: fetchAs(device) }));
  return client;
}

/** Serves on a free port of loopback, without keeping the process alive. Returns the URL. */
export async function serve(handler) {
  const server = createServer(handler).on("connection", (socket) => socket.unref());
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return `http://127.0.0.1:${server.address().port}`;
}
