// Previews in Chromium on the tailnet, where a site's previews share one device.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { promisify } from "node:util";
import { launchBrowser, openPage } from "./support/browser.js";
import { binary, proxyOf, enterTailnet, eventually, scratchFolder, startServer, untilReachable } from "./support/server.js";

await enterTailnet(import.meta.url);

const run = promisify(execFile);
const server = await startServer({ env: { TSPAGES_PUBLIC_SITES: "*" } });
const browser = await launchBrowser();
after(() => Promise.all([browser.close(), server.stop()]));

async function tspages(device, ...words) {
  const env = { ...process.env, HTTPS_PROXY: proxyOf(device), TSPAGES_SERVER: server.url };
  return JSON.parse((await run(binary, [...words, "--json"], { env })).stdout);
}

/** The status of one request, or "000" if there is no connection. */
async function status(device, url) {
  const flags = ["-sL", "-m", "5", "-b", "", "-o", "/dev/null", "-w", "%{http_code}", "-x", proxyOf(device)];
  return (await run("curl", [...flags, url]).catch((failure) => failure)).stdout;
}

/** A public site whose heading comes from a script with an absolute path, and the same name in every build. */
function build(heading) {
  const folder = scratchFolder();
  mkdirSync(join(folder, "assets"));
  const page = '<link rel="icon" href="data:,"><h1></h1><script src="/assets/app-4f2a9c1d.js"></script>';
  writeFileSync(join(folder, "index.html"), page);
  writeFileSync(join(folder, "assets/app-4f2a9c1d.js"), `document.querySelector("h1").textContent = "${heading}";`);
  writeFileSync(join(folder, "tspages.toml"), "public = true");
  return folder;
}

async function heading(page, url) {
  await page.goto(url);
  return page.textContent("h1");
}

await untilReachable(server.url, ["admin", "ci"]);
const live = await tspages("admin", "deploy", build("live"), "docs");
const first = await tspages("ci", "deploy", build("first draft"), "docs", "--preview", "fix/menu");
const second = await tspages("ci", "deploy", build("second draft"), "docs", "--preview", "fix/footer");
for (const url of [live.url, first.url]) {
  await eventually(`${url} is reachable`, async () => (await status("member", url)) === "200");
}
await untilReachable(live.url, ["admin"]);

test("a member sees each preview by its link, and the live site as it was", async () => {
  const page = await openPage(browser, { device: "member" });
  assert.equal(await heading(page, first.url), "first draft");
  assert.equal(page.url(), "https://preview--docs.test.ts.net/");
  await page.evaluate(() => localStorage.setItem("left by", "first"));

  assert.equal(await heading(page, second.url), "second draft");
  assert.equal(await page.evaluate(() => localStorage.length), 0);
  assert.equal(await heading(page, live.url), "live");
  assert.deepEqual(page.problems, []);
});

test("neither a stranger nor a visitor from the internet sees a preview of a public site", async () => {
  await eventually("the site is on the internet", async () => (await status("internet", live.url)) === "200");
  assert.equal(await status("internet", first.url), "000");
  await eventually("the stranger is refused", async () => (await status("stranger", first.url)) === "403");
});

test("the device runs only while there is something to show", async () => {
  const runs = async () => (await run("ps", ["-eww", "-o", "args"])).stdout.includes(`${server.folder}/state/devices/sites/preview--docs`);
  assert.ok(await runs());
  await tspages("ci", "delete", "docs", "fix/footer");
  await tspages("ci", "activate", "docs", "fix/menu");
  await eventually("its daemon ends", async () => !(await runs()));

  const page = await openPage(browser, { device: "admin" });
  assert.equal(await heading(page, live.url), "first draft");
  const link = `${server.url}/sites/docs/deployments/${live.deployment_id}/open`;
  await eventually("it is back", async () => (await status("admin", link)) === "200");
  assert.equal(await heading(page, link), "live");
});
