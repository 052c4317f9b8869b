// Services mode beside devices mode: what many sites cost to start and to keep. Each row has a test tailnet of its own.

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { proxyOf, eventually, repository, startServer } from "../../node/support/server.js";
import { childrenOf, figure, megabytes, run, seconds, table } from "./measure.js";

const COUNTS = (process.env.SITES ?? "20,200").split(",").map(Number);
const MODES = (process.env.MODES ?? "services,devices").split(",");
const DEPLOYS_AT_ONCE = 10;
const TIMEOUT = 1_800_000;

export async function services() {
  if (process.env.TESTNET_POLICY) return console.log(JSON.stringify(await measure(MODES[0], COUNTS[0])));
  const row = table("Mode", "Sites", "Daemons", "Deploying all, s", "Restart until all are up, s", "tspages, MB", "Daemons, MB");
  const command = ["-policy", join(repository, "tests/testnet/policy.hujson"), process.execPath, process.argv[1], "services"];
  for (const mode of MODES) {
    for (const count of COUNTS) {
      const figures = JSON.parse(await run("testnet", command, { env: { ...process.env, MODES: mode, SITES: count } }));
      row(mode, count, ...figures.map(figure));
    }
  }
}

async function measure(mode, count) {
  const sites = Array.from({ length: count }, (_, number) => `staging-${number}`);
  if (mode === "services") define(["pages", ...sites]);
  const env = { TSPAGES_MODE: mode, TSPAGES_MAX_SITES: count, TSPAGES_LOG_LEVEL: "info" };
  let server = await startServer({ env });
  await visit("admin", `${server.url}/healthz`);
  const deploys = await seconds(async () => {
    await deployAll(server, sites);
    await untilUp(server, sites);
  });
  await server.stop();

  const restart = await seconds(async () => {
    server = await startServer({ env, folder: server.folder });
    await untilUp(server, sites);
  });
  for (const site of sites) {
    if ((await visit("member", `https://${site}.test.ts.net/`)) !== pageOf(site)) throw new Error(`${site} is another site`);
  }
  // Memory "at rest" is defined as the memory after 20 idle seconds.
  await sleep(20_000);
  const daemons = childrenOf(server.pid);
  const ofDaemons = daemons.reduce((sum, pid) => sum + megabytes(pid, "RssAnon"), 0);
  const figures = [daemons.length, deploys, restart, megabytes(server.pid, "RssAnon"), ofDaemons];
  await server.stop();
  return figures;
}

function define(names) {
  const policy = readFileSync(process.env.TESTNET_POLICY, "utf8");
  const list = JSON.stringify(names.map((name) => `svc:${name}`));
  writeFileSync(process.env.TESTNET_POLICY, policy.replace('"services": []', `"services": ${list}`));
}

const pageOf = (site) => `<!doctype html><title>${site}</title>`;
const curl = (device, ...words) => run("curl", ["--silent", "--show-error", "--fail", "-x", proxyOf(device), ...words]);

/** Peers take a moment to learn of a new node. */
const visit = (device, url) => eventually(`${url} answers`, () => curl(device, url).catch(() => false));

async function deployAll(server, sites) {
  const waiting = sites.values();
  const deploy = async () => {
    for (const site of waiting) await curl("admin", "-X", "PUT", "--data-raw", pageOf(site), `${server.url}/deploy/${site}/index.html`);
  };
  await Promise.all(Array.from({ length: DEPLOYS_AT_ONCE }, deploy));
}

/** By the log, since asking over the tailnet would add the time that a peer takes to find a new daemon. */
function untilUp(server, sites) {
  const areUp = () => new Set(server.log().match(/(?<=msg=serving \w+=)staging-\d+/g)).size === sites.length;
  return eventually("every site is up", areUp, TIMEOUT);
}
