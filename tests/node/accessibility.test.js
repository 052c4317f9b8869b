// axe-core on every page that links lead to: full and empty, wide and narrow, light and dark.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import axe from "axe-core";
import { launchBrowser, openPage } from "./support/browser.js";
import { fillSample, people, startEmptySample } from "./support/sample.js";

const VIEWPORTS = [
  { colorScheme: "light", width: 1280 },
  { colorScheme: "dark", width: 360 },
];

let browser, server;
before(async () => ([browser, server] = await Promise.all([launchBrowser(), startEmptySample()])));
after(() => Promise.all([browser.close(), server.stop()]));

const openAs = (who) => openPage(browser, { extraHTTPHeaders: { "tspages-as": who } });

/** The page's accessibility violations, for each colour scheme and width. */
async function violationsOf(page) {
  await page.evaluate(axe.source);
  const violations = [];
  for (const { colorScheme, width } of VIEWPORTS) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 800 });
    const { violations } = await page.evaluate(() => window.axe.run({ resultTypes: ["violations"] }));
    const found = violations.map(({ id, impact, nodes }) => `${id} (${impact}) at ${nodes[0].html}`);
    if (await page.evaluate(() => document.documentElement.scrollWidth > innerWidth)) found.push("scrolls sideways");
    violations.push(...found.map((fault) => `${page.url()}, ${colorScheme}, ${width} wide: ${fault}`));
  }
  return violations;
}

/** Addresses that differ only in an id or in a filter's value count as one. */
function kindOf(address) {
  const { pathname, searchParams } = new URL(address);
  return `${pathname.replace(/\/(msg_)?[0-9a-f]{8,}$/, "/ID")}?${[...searchParams.keys()].at(-1) ?? ""}`;
}

/** Checks each kind of page that links lead to from `/sites`, as far as `isWanted`. Returns the kinds. */
async function crawl(who, isWanted) {
  const page = await openAs(who);
  const [kinds, pending, violations] = [new Set(), [`${server.url}/sites`], []];
  for (const address of pending) {
    const kind = kindOf(address);
    if (kinds.has(kind) || /(\.atom|\.json|\.yaml|\/open)\?/.test(kind) || (kinds.size > 0 && !isWanted(kind))) continue;
    kinds.add(kind);
    await page.goto(address);
    violations.push(...(await violationsOf(page)));
    const links = await page.$$eval("a[href]", (all) => all.map((link) => link.href.split("#")[0]));
    pending.push(...links.filter((link) => link.startsWith(`${server.url}/`)));
  }
  assert.deepEqual([...violations, ...page.problems], []);
  return kinds;
}

const isHelp = (kind) => /^\/(help|api\?)/.test(kind);

test("the help, and every page of an empty server", async () => {
  const kinds = await crawl(people.admin, (kind) => kind.endsWith("?"));
  for (const kind of ["/deployments?", "/audit?", "/whoami?", "/api?", "/help/uploads?", "/connectors?", "/settings?"]) {
    assert.ok(kinds.has(kind), kind);
  }
});

test("every page of a full server", async () => {
  await fillSample(server);
  // A busy site and an empty one in full. Of the others, the pages that show a warning or a failure.
  const isWanted = (kind) => !isHelp(kind) && !/^\/sites\/(api-docs|design-system|status)\/(?!deployments\/ID\?$)/.test(kind);
  const kinds = await crawl(people.admin, isWanted);
  for (const kind of ["handbook/deployments/ID?page", "handbook/analytics?", "api-docs/deployments/ID?", "roadmap/settings?"]) {
    assert.ok(kinds.has(`/sites/${kind}`), kind);
  }
  assert.ok(kinds.has("/webhooks/ID?"));
  await crawl(people.reader, (kind) => !isHelp(kind));
});

test("the pages and states that no link leads to", async () => {
  const violations = [];
  const dropNonsense = async (page) => {
    await page.setInputFiles("#file", { name: "a.zip", mimeType: "application/zip", buffer: Buffer.from("PK\x03\x04") });
    await page.getByText("Not deployed.").waitFor();
  };
  const saveNonsense = async (page) => {
    await page.getByRole("textbox").fill("{");
    await page.getByRole("button", { name: "Save" }).click();
    await page.getByText("Not saved").waitFor();
  };
  for (const [who, path, act] of [
    [people.admin, "/sites?done=site-deleted", (page) => page.getByRole("button", { name: "New site" }).click()],
    [people.admin, "/sites/roadmap", dropNonsense],
    [people.admin, "/sites/handbook/deployments", (page) => page.getByRole("button", { name: "Delete all" }).first().click()],
    [people.admin, "/api", (page) => page.locator("summary").first().click()],
    [people.admin, "/sites/design-system", (page) => page.getByRole("button", { name: "Delete" }).first().click()],
    [people.admin, "/settings", saveNonsense],
    [people.admin, "/aperture/auth/wiki/callback?error=access_denied"],
    [people.admin, "/sites?q=nothing"],
    [people.agent, "/connectors"],
    [people.admin, "/no-such-page"],
    [people.writer, "/whoami"],
    [people.reader, "/audit"],
    [people.monitor, "/whoami"],
    [people.stranger, "/sites"],
  ]) {
    const page = await openAs(who);
    await page.goto(server.url + path);
    await act?.(page);
    violations.push(...(await violationsOf(page)));
    await page.context().close();
  }
  assert.deepEqual(violations, []);
});

test("the current section and tab are in sight at any width", async () => {
  const page = await openAs(people.admin);
  for (const width of [360, 700, 970]) {
    await page.setViewportSize({ width, height: 800 });
    for (const path of ["/help", "/sites/handbook/settings"]) {
      await page.goto(server.url + path);
      const link = page.locator("nav [aria-current]").last();
      const [own, bar] = [await link.boundingBox(), await link.locator("..").boundingBox()];
      assert.ok(own.x >= bar.x && own.x + own.width <= Math.min(bar.x + bar.width, width), `${path}, ${width} wide`);
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), width, path);
    }
  }
});
