// The real binary, in a folder of its own: in local mode, or on a test tailnet of its own.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { request } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

// Each scratch folder and each child process has a listener for our exit.
process.setMaxListeners(0);

export const repository = fileURLToPath(new URL("../../../", import.meta.url));
export const binary = process.env.TSPAGES_BINARY ?? join(repository, "target/release/tspages");

/** A folder that is removed when the tests of this file end. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "tspages-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/** Waits for something that happens in the background, and returns it. Fails if it never does. */
export async function eventually(what, check, timeout = 90_000) {
  const deadline = Date.now() + timeout;
  for (;;) {
    const result = await check();
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`this never happened: ${what}`);
    await sleep(10);
  }
}

/**
 * Runs the calling test file again inside `testnet`, and exits with its status. There, this returns.
 * Call it first: `await enterTailnet(import.meta.url)`.
 */
export async function enterTailnet(testFile) {
  if (process.env.TESTNET_POLICY) return;
  const policy = join(repository, "tests/testnet/policy.hujson");
  const inner = spawn("testnet", ["-policy", policy, process.execPath, fileURLToPath(testFile)], { stdio: "inherit" });
  const [code] = await once(inner, "exit");
  process.exit(code ?? 1);
}

/** The proxy through which a client enters the tailnet as `device`. */
export function proxyOf(device) {
  return `http://${process.env[`TESTNET_${device.toUpperCase()}`]}`;
}

/**
 * Waits until each of `devices` can connect to `url`, for clients that try only once. Peers take a
 * moment to learn of a node, and a device takes some seconds to drop its tunnel to the node's previous run.
 */
export async function untilReachable(url, devices) {
  const connects = async (device) => {
    const tunnel = request(proxyOf(device), { method: "CONNECT", path: `${new URL(url).hostname}:443` });
    const [reply, socket] = await once(tunnel.end(), "connect");
    socket.destroy();
    return reply.statusCode === 200;
  };
  await Promise.all(devices.map((device) => eventually(`${device} reaches ${url}`, () => connects(device))));
}

/** Starts in devices mode inside a test tailnet, and otherwise in local mode on a free port. */
export async function startServer({ env = {}, folder = scratchFolder() } = {}) {
  const mode = process.env.TESTNET_POLICY ? {} : { TSPAGES_MODE: "local", TSPAGES_LISTEN: "127.0.0.1:0" };
  const child = spawn(binary, { cwd: folder, env: { ...process.env, ...mode, ...env }, stdio: ["ignore", "ignore", "pipe"] });
  const exited = once(child, "exit");
  // Before its folder is removed, which can fail while the server is writing there.
  process.prependListener("exit", () => child.kill("SIGKILL"));
  let log = "";
  child.stderr.on("data", (text) => (log += text));

  const url = await eventually("the server is ready", () => {
    if (child.exitCode !== null) throw new Error(`the server did not start: ${log}`);
    return log.match(/ready at (\S+)\/\n/)?.[1];
  });
  return {
    /** The control plane, with no slash at the end. */
    url,
    folder,
    pid: child.pid,
    log: () => log,
    read: (path) => readFileSync(join(folder, path)),
    async stop(signal = "SIGTERM") {
      child.kill(signal);
      await exited;
    },
  };
}
