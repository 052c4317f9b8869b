// The system's Chromium, and pages that note whatever goes wrong in them.

import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";
import { proxyOf } from "./server.js";

export function launchBrowser() {
  const executablePath = execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
  return chromium.launch({ executablePath });
}

/**
 * Opens a tab, on the tailnet as `device` if one is named. Other options are those of Playwright's contexts.
 * `page.problems` lists console errors, uncaught exceptions and failed requests.
 */
export async function openPage(browser, { device, ...options } = {}) {
  // Chromium has no flag for trusting the test tailnet's root. The other clients check the certificates.
  const onTailnet = device ? { proxy: { server: proxyOf(device) }, ignoreHTTPSErrors: true } : {};
  const context = await browser.newContext({ ...onTailnet, ...options });
  const page = await context.newPage();
  page.setDefaultTimeout(60_000);
  page.problems = [];
  page.on("console", (message) => message.type() === "error" && page.problems.push(message.text()));
  page.on("pageerror", (error) => page.problems.push(error.message));
  page.on("requestfailed", (request) => {
    const problem = `${request.url()}: ${request.failure().errorText}`;
    // A tab's icon is fetched after the page has loaded, so moving on may cancel it.
    if (!/\/assets\/icon(-[\w-]+)?\.svg.*ERR_ABORTED/.test(problem)) page.problems.push(problem);
  });
  page.on("response", (reply) => reply.status() >= 400 && page.problems.push(`${reply.url()}: ${reply.status()}`));
  return page;
}
