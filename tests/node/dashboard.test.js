// The dashboard in Chromium on the tailnet: a site's whole life, and what a hosted site's script cannot do.

import assert from "node:assert/strict";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { launchBrowser, openPage } from "./support/browser.js";
import { archiveOf, folderOf } from "./support/sample.js";
import { enterTailnet, eventually, startServer, untilReachable } from "./support/server.js";

await enterTailnet(import.meta.url);

const DEVICES = ["admin", "member"];
let browser, server, admin;
before(async () => {
  [browser, server] = await Promise.all([launchBrowser(), startServer()]);
  await untilReachable(server.url, DEVICES);
  admin = await openPage(browser, { device: "admin" });
});
after(() => Promise.all([browser.close(), server.stop()]));

const urlOf = (site) => `${server.url.replace("//pages.", `//${site}.`)}/`;
const html = (text) => `<!doctype html><title>Test</title><link rel="icon" href="data:,"><h1>${text}</h1>`;
const press = (page, name) => page.getByRole("button", { name }).first().click();
const openTab = (page, name) => page.getByRole("navigation", { name: "Site" }).getByRole("link", { name }).click();

/** Does something that loads another page, and waits for that one. */
async function navigateBy(page, act) {
  await Promise.all([page.waitForEvent("load"), act()]);
}

async function createSite(page, site) {
  await page.goto(server.url);
  await press(page, "New site");
  await page.getByLabel("Name").fill(site);
  await navigateBy(page, () => press(page, "Create site"));
  await eventually(`${site} has its address`, async () => {
    await page.reload();
    return !(await page.getByText("The address is not ready").isVisible());
  });
  await untilReachable(urlOf(site), DEVICES);
}

/** Drags real files or folders from the disk onto the form, as the window system would. */
async function drop(page, ...files) {
  const { x, y } = await page.locator(".drop").boundingBox();
  const input = await page.context().newCDPSession(page);
  for (const type of ["dragEnter", "dragOver", "drop"]) {
    await input.send("Input.dispatchDragEvent", { type, x: x + 20, y: y + 20, data: { items: [], files, dragOperationsMask: 1 } });
  }
}

/** The heading of a page of a site, as the admin sees it in another tab. */
async function headingAt(site, path = "") {
  const tab = await admin.context().newPage();
  await tab.goto(urlOf(site) + path);
  const heading = await tab.locator("h1").innerText();
  await tab.close();
  return heading;
}

test("an admin creates a site, drops files on it, rolls back, reads its analytics and deletes it", async () => {
  await createSite(admin, "staging-web");
  const deep = `${"long-name/".repeat(12)}Größe & 大小.html`;
  const many = Object.fromEntries(Array.from({ length: 130 }, (_, n) => [`many/${n}.html`, html(n)]));
  const left = { ".env": "KEY=1", "node_modules/a.js": "" };
  const first = folderOf({ "index.html": html("First"), [deep]: html("Deep"), "empty.txt": "", ...many, ...left });
  await admin.getByLabel("Message").fill("From a folder");
  await navigateBy(admin, () => drop(admin, first));
  assert.match(await admin.locator("main").innerText(), /Your upload is live.*From a folder.*133 files.*1 warning.*\.env/s);
  assert.equal(await headingAt("staging-web"), "First");
  assert.equal(await headingAt("staging-web", deep), "Deep");

  const loose = folderOf({ "index.html": html("Loose"), "more/index.html": html("More"), "notes.md": "# Notes" });
  await navigateBy(admin, () => drop(admin, join(loose, "index.html"), join(loose, "more")));
  assert.equal(await headingAt("staging-web", "more/"), "More");
  await navigateBy(admin, () => admin.setInputFiles("#folder", join(loose, "more")));
  assert.equal(await headingAt("staging-web"), "More");
  await navigateBy(admin, () => drop(admin, join(loose, "notes.md")));
  assert.equal(await headingAt("staging-web"), "Notes");

  await navigateBy(admin, () => admin.getByRole("row", { name: "From a folder" }).getByRole("button", { name: "Roll back" }).click());
  assert.equal(await headingAt("staging-web"), "First");

  await openTab(admin, "Analytics");
  await admin.getByRole("link", { name: "/more/" }).waitFor();
  await admin.getByRole("listitem").filter({ hasText: "admin@example.com" }).waitFor();

  await openTab(admin, "Audit trail");
  await admin.getByRole("row", { name: /Made live.*admin@example\.com admin\./ }).first().waitFor();

  await openTab(admin, "Settings");
  await admin.getByLabel("to confirm").fill("staging-web");
  await navigateBy(admin, () => press(admin, "Delete site"));
  assert.match(await admin.locator("main").innerText(), /The site is deleted.*Publish your first site/s);
  assert.deepEqual(admin.problems, []);
});

test("the forms work without JavaScript", async () => {
  const page = await openPage(browser, { device: "admin", javaScriptEnabled: false });
  for (const site of ["docs", "security-reports"]) {
    await createSite(page, site);
    for (const text of [`This is ${site}`, "A mistake"]) {
      const buffer = archiveOf({ "index.html": html(text), "data.js": "window.secret = 1", "logo.svg": '<svg xmlns="http://www.w3.org/2000/svg"/>' });
      await page.getByLabel("An archive or a file").setInputFiles({ name: "site.tar.gz", mimeType: "application/gzip", buffer });
      await navigateBy(page, () => press(page, "Deploy"));
    }
    await navigateBy(page, () => press(page, "Roll back"));
    assert.equal(await headingAt(site), `This is ${site}`);
  }
  assert.deepEqual(page.problems, []);
});

test("a refused upload says why, and the form takes the next one", async () => {
  const page = await openPage(browser, { device: "admin" });
  await page.goto(`${server.url}/sites/docs`);
  await drop(page, folderOf({ "index.html": html("Broken"), "tspages.toml": "public = 3" }));
  await page.getByRole("alert").getByText("invalid tspages.toml").waitFor();
  await drop(page, folderOf({}));
  await page.getByRole("alert").getByText("no files").waitFor();
  assert.equal(await headingAt("docs"), "This is docs");
});

test("a member sees only its own sites", async () => {
  const member = await openPage(browser, { device: "member" });
  await member.goto(server.url);
  assert.deepEqual(await member.getByRole("listitem").getByRole("link").allInnerTexts(), ["docs"]);
  assert.deepEqual(await member.getByRole("navigation", { name: "Main" }).getByRole("link").allInnerTexts(), ["Sites", "Help"]);
  await member.getByRole("link", { name: "docs" }).click();
  await member.getByRole("heading", { name: "This is docs" }).waitFor();
  assert.deepEqual(member.problems, []);
  assert.equal((await member.goto(`${server.url}/sites/docs`)).status(), 403);
  assert.equal((await member.goto(urlOf("security-reports"))).status(), 403);
});

test("a hosted site's script cannot make the admin's browser change anything", async () => {
  const trail = async () => (await admin.goto(`${server.url}/audit.json`)).text();
  const before = await trail();
  const page = await openPage(browser, { device: "admin" });
  for (const [path, fields] of [
    ["/deploy/security-reports", { page: "replaced" }],
    ["/sites", { name: "another" }],
    ["/sites/security-reports/prune", {}],
    ["/sites/security-reports/delete", { confirm: "security-reports" }],
  ]) {
    const action = server.url + path;
    await page.goto(urlOf("docs"));
    await page.evaluate(async ([action, fields]) => {
      const body = new URLSearchParams(fields);
      await Promise.allSettled([fetch(action, { method: "POST", mode: "no-cors", body }), fetch(action, { method: "DELETE" })]);
    }, [action, fields]);

    const answer = page.waitForResponse((reply) => reply.request().isNavigationRequest());
    await navigateBy(page, () => page.evaluate(([action, fields]) => {
      const form = document.body.appendChild(Object.assign(document.createElement("form"), { method: "post", action }));
      for (const [name, value] of Object.entries(fields)) form.append(Object.assign(document.createElement("input"), { name, value }));
      form.submit();
    }, [action, fields]));
    assert.equal((await answer).status(), 403, path);
  }
  assert.equal(await trail(), before);
});

test("nor read another private site or the dashboard, nor frame the dashboard", async () => {
  const page = await openPage(browser, { device: "admin" });
  await page.goto(urlOf("docs"));
  const reach = (site) =>
    page.evaluate(async (site) => {
      const embed = (tag, src) =>
        new Promise((onload, onerror) => document.body.append(Object.assign(document.createElement(tag), { src, onload, onerror })));
      const tries = [fetch(site), fetch(site, { mode: "no-cors" }), embed("script", `${site}data.js`), embed("img", `${site}logo.svg`)];
      return (await Promise.allSettled(tries)).map(({ status }) => status);
    }, site);
  assert.deepEqual(await reach(urlOf("docs")), Array(4).fill("fulfilled"));
  assert.deepEqual(await reach(urlOf("security-reports")), Array(4).fill("rejected"));

  for (const path of ["/sites.json", "/openapi.yaml", "/feed.atom"]) {
    await assert.rejects(page.evaluate((url) => fetch(url), server.url + path), /Failed to fetch/);
  }
  await page.evaluate((src) => document.body.append(Object.assign(document.createElement("iframe"), { src })), `${server.url}/sites`);
  await eventually("the frame is refused", () => page.problems.some((problem) => problem.includes("frame-ancestors")));
});

test("the feed is well-formed XML", async () => {
  await admin.goto(server.url);
  const counts = await admin.evaluate(async () => {
    const feed = new DOMParser().parseFromString(await (await fetch("/feed.atom")).text(), "application/xml");
    return ["parsererror", "entry"].map((name) => feed.querySelectorAll(name).length);
  });
  assert.deepEqual(counts, [0, 5]);
});
