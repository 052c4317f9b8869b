// On the test tailnet: HTTP/2 beside a server that checks nothing, behind the same daemon; and memory for each site.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { proxyOf, eventually, repository, startServer } from "../../node/support/server.js";
import { folderOf, page, tarGzOf, upload } from "./content.js";
import { LOAD_ROUNDS, SECONDS, aboutProcess, childrenOf, figure, median, megabytes, ratio, run, table, takeTurns } from "./measure.js";
import { startNginx } from "./servers.js";

export async function tailnet() {
  if (!process.env.TESTNET_POLICY) return runInsideTailnet();
  // Confined, the daemon could not reach the other server.
  const server = await startServer({ env: { TSPAGES_CONFINE: "false" } });
  const root = folderOf([["index.html", page(0, 4096)]]);
  const archive = await tarGzOf(root);
  const deploy = async (site) => {
    await eventually(`${site} is deployed`, () => upload(server, site, archive, ["-x", proxyOf("admin")]).catch(() => false));
    const visit = ["--silent", "--fail", "-x", proxyOf("member"), `https://${site}.test.ts.net/`];
    await eventually(`${site} is served`, () => run("curl", visit).catch(() => false));
  };
  await memoryOfSites(server, deploy);
  await besideBareServer(server, root);
  await server.stop();
}

async function runInsideTailnet() {
  const policy = join(repository, "tests/testnet/policy.hujson");
  const inner = spawn("testnet", ["-policy", policy, process.execPath, process.argv[1], "tailnet"], { stdio: "inherit" });
  if ((await once(inner, "exit"))[0] !== 0) throw new Error("the run on the tailnet failed");
}

async function memoryOfSites(server, deploy) {
  const row = table("Sites", "A site's daemon at rest, MB", "Under load, MB", "tspages itself, MB");
  const sites = ["docs"];
  for (const count of [1, 30]) {
    while (sites.length < count) sites.push(`staging-${sites.length}`);
    for (const site of sites) await deploy(site);
    // Memory "at rest" is defined as the memory after 20 idle seconds.
    await sleep(20_000);
    const each = () => figure(median(sites.map((site) => megabytes(daemonOf(server, site).pid, "RssAnon"))));
    const atRest = each();
    await Promise.all(sites.map((site) => h2load(site, 1, 10)));
    row(count, atRest, each(), figure(megabytes(server.pid, "RssAnon")));
  }
  for (const site of sites.slice(1)) await run("curl", ["-sf", "-x", proxyOf("admin"), "-X", "DELETE", `${server.url}/deploy/${site}`]);
  await eventually("their daemons end", () => sites.slice(1).every((site) => !daemonOf(server, site)));
}

async function besideBareServer(server, root) {
  const certificate = join(server.folder, "state/devices/sites/docs/certs/docs.test.ts.net");
  const tls = `ssl_certificate ${certificate}.crt; ssl_certificate_key ${certificate}.key; ssl_protocols TLSv1.3;`;
  const nginx = await startNginx(root, (port) => `listen 127.0.0.1:${port} ssl http2 proxy_protocol reuseport; ${tls}`);
  const api = ["--silent", "--fail", "--unix-socket", daemonOf(server, "docs").socket, "http://local-tailscaled.sock/localapi/v0/serve-config"];
  const forwards = {
    ours: await run("curl", api),
    bare: JSON.stringify({ TCP: { 443: { TCPForward: `127.0.0.1:${nginx.port}`, ProxyProtocol: 2 } } }),
  };
  const loadThrough = async (forward) => {
    await run("curl", [...api, "--data-binary", forward]);
    const head = await run("curl", ["-sI", "-x", proxyOf("member"), "https://docs.test.ts.net/"]);
    if (head.includes("server: nginx") !== (forward === forwards.bare)) throw new Error("the wrong server answers");
    return h2load("docs", 8, SECONDS);
  };
  const { ours, bare } = await takeTurns(forwards, loadThrough, LOAD_ROUNDS);
  const row = table("Work", "nginx, requests/s", "tspages ÷ nginx");
  row("4 KiB page over the tailnet, HTTP/2", figure(median(bare)), ratio(ours, bare));
  await nginx.stop();
}

/** Requests a second, with eight at once on each connection. */
async function h2load(site, connections, duration) {
  const flags = [`-c${connections}`, "-m8", `-D${duration}`, `--connect-to=${process.env.TESTNET_MEMBER}`];
  const output = await run("h2load", [...flags, `https://${site}.test.ts.net/`]);
  if (!/ 0 failed.*\nstatus codes: [1-9]\d* 2xx, 0 3xx, 0 4xx, 0 5xx/.test(output)) throw new Error(output);
  return Number(output.match(/([\d.]+) req\/s/)[1]);
}

function daemonOf(server, site) {
  for (const pid of childrenOf(server.pid)) {
    const words = aboutProcess(pid, "cmdline").split("\0");
    if (words.some((word) => word.endsWith(`/sites/${site}`))) return { pid, socket: words[words.indexOf("--socket") + 1] };
  }
}
