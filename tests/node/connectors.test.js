// Per-user connectors on the test tailnet, from setting one up to what can go wrong. Consent is given in Chromium.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { launchBrowser, openPage } from "./support/browser.js";
import { agentOn, curlAs, grant, startGateway } from "./support/gateway.js";
import { proxyOf, enterTailnet, eventually } from "./support/server.js";

await enterTailnet(import.meta.url);
// Imported only inside the tailnet, because oidc-provider prints notices as it loads.
const { CLIENT_SECRET, SHEETS, signIn, startProtectedServer, startProvider } = await import("./support/oauth.js");

const HOST = "pages.test.ts.net";
const file = { grants: [grant("group:engineering", { role: "admin" })] };
let server, browser, provider, upstream;

before(async () => {
  provider = await startProvider(`https://${HOST}`);
  upstream = await startProtectedServer(provider);
  [server, browser] = await Promise.all([startGateway(file, { TSPAGES_LOG_LEVEL: "debug" }), launchBrowser()]);
});
after(() => Promise.all([server?.stop(), browser?.close()]));

async function tabOn(device) {
  const page = await openPage(browser, { device, proxy: { server: proxyOf(device), bypass: "127.0.0.1" } });
  await page.route("https://fonts.googleapis.com/**", (route) => route.abort());
  return page;
}

/** Pastes `text` into the Settings page, and returns what the page says to it. */
async function saveInSettings(text = JSON.stringify(file, null, 2)) {
  const page = await tabOn("admin");
  await page.goto(server.url);
  await page.getByRole("link", { name: "Settings" }).click();
  await page.getByRole("textbox").fill(text);
  await page.getByRole("button", { name: "Save" }).click();
  const verdict = await page.getByRole("status").or(page.getByRole("alert")).innerText();
  assert.equal(page.url().endsWith("?saved") || (await page.getByRole("textbox").inputValue()) === text, true);
  await page.context().close();
  return verdict;
}

function connector(id, auth) {
  const urls = { auth_url: `${provider.url}/auth`, token_url: `${provider.url}/token` };
  const client = { type: "oauth2_authorization_code", client_id: id, client_secret: CLIENT_SECRET };
  return { protocol: "mcp", url: `${upstream}/v1/mcp`, auth: { ...client, ...urls, ...auth } };
}

async function addConnector(id, settings) {
  file.connectors.servers[id] = settings;
  file.grants.push(grant("*", { connectors: [`${id}/**`] }));
  assert.match(await saveInSettings(), /^Saved/);
  await eventually("the grant holds", async () => (await statusOf("member", id)) !== "no_access");
}

async function statusOf(device, id = "google") {
  const { connectors } = await curlAs(device, `curl https://${HOST}/api/connectors`);
  return connectors?.find((connector) => connector.id === id).status;
}

const start = async (device, id = "google") => (await curlAs(device, `curl -X POST https://${HOST}/api/connectors/${id}/connect`)).auth_url;
const disconnect = (device, id = "google") => curlAs(device, `curl -X POST https://${HOST}/api/connectors/${id}/disconnect`);

/** Opens `url` on `device` and signs in as `account`. Returns the text of our callback page. */
async function consent(device, url, account = device, options = {}) {
  const page = await tabOn(device);
  await page.goto(url);
  const text = await signIn(page, account, options);
  await page.context().close();
  return text;
}

async function connect(device, id = "google") {
  assert.match(await consent(device, await start(device, id)), /Authorization successful/);
}

async function toolsOf(device) {
  const { result } = await curlAs(device, `curl https://${HOST}/v1/mcp \\
    -H "Content-Type: application/json" \\
    -d '{"jsonrpc": "2.0", "method": "tools/list", "id": 1}'`);
  return result.tools.map((tool) => tool.name).filter((name) => !name.startsWith("pages_"));
}

/** Whose token the connector got, or why the call failed. */
async function callAs(device, name = "google_search") {
  const agent = await agentOn(device, server);
  return (await agent.callTool({ name })).content[0].text;
}

/** Empty for a folder, and for a file that a daemon was about to rename over another. */
function contentOf(path) {
  try {
    return readFileSync(path, "latin1");
  } catch (error) {
    if (["EISDIR", "ENOENT"].includes(error.code)) return "";
    throw error;
  }
}

describe("setting up", () => {
  test("an admin adds the connector in Settings, and nobody may use it yet", async () => {
    const google = connector("google", { scopes: [SHEETS], auth_params: { access_type: "offline", prompt: "consent" } });
    Object.assign(file, { flags: { connectors: { value: true } }, connectors: { servers: { google } } });
    assert.match(await saveInSettings(), /^Saved/);
    assert.equal(await statusOf("member"), "no_access");
  });

  test("a grant opens it, with no tools before anyone has authorized", async () => {
    file.grants.push(grant("*", { connectors: ["aperture/**"] }, { connectors: ["google/**"] }));
    assert.match(await saveInSettings(), /^Saved/);
    await eventually("the grant holds", async () => (await statusOf("member")) === "needs_auth");
    assert.deepEqual(await toolsOf("member"), ["aperture_list_connectors"]);
  });

  test("a user who declines is told so, and stays unauthorized", async () => {
    assert.match(await consent("member", await start("member"), "member", { agree: false }), /was canceled/);
    assert.equal(await statusOf("member"), "needs_auth");
  });

  test("a user who agrees gets its tools", async () => {
    assert.match(await start("member"), /\/auth\?client_id=google&code_challenge=[\w-]{43}&code_challenge_method=S256&/);
    await connect("member");
    assert.equal(await statusOf("member"), "ready");
    assert.deepEqual(await toolsOf("member"), ["aperture_list_connectors", "google_search", "google_query"]);
    assert.equal(await callAs("member"), "member");
  });

  test("the Connectors page connects and disconnects", async () => {
    const page = await tabOn("writer");
    await page.goto(server.url);
    await page.getByRole("link", { name: "Connectors" }).click();
    assert.deepEqual(page.problems, []);
    await page.getByRole("button", { name: "Connect google" }).click();
    await signIn(page, "writer");
    await page.getByRole("link", { name: "Go to your connectors" }).click();
    await page.getByText("Ready", { exact: true }).waitFor();
    assert.equal(await callAs("writer"), "writer");
    await page.getByRole("button", { name: "Disconnect google" }).click();
    await page.getByText("Not connected").waitFor();
    assert.equal(await statusOf("writer"), "needs_auth");
  });

  test("a public client needs no secret, and client credentials need no user", async () => {
    await addConnector("open", connector("open", { client_secret: undefined, scopes: ["mcp_api", "refresh_token"] }));
    await connect("member", "open");
    assert.equal(await callAs("member", "open_query"), "member");
    await addConnector("service", connector("service", { type: "oauth2_client_credentials", auth_url: undefined }));
    assert.equal(await callAs("member", "service_query"), "service");
  });
});

describe("whose credential is whose", () => {
  test("two users and two tagged devices share nothing", async () => {
    for (const device of ["writer", "ci", "prod"]) {
      assert.equal(await statusOf(device), "needs_auth");
      assert.match(await callAs(device), /not authorized/);
      await connect(device);
    }
    const devices = ["member", "writer", "ci", "prod"];
    assert.deepEqual(await Promise.all(devices.map((device) => callAs(device))), devices);
  });

  test("twenty calls at once with an expired token cause one refresh, and the rotated token works", async () => {
    provider.state.lifetime = 59;
    await connect("auditor");
    assert.equal(await callAs("auditor"), "auditor");
    Object.assign(provider.state, { lifetime: 3600, refreshes: 0 });
    const agent = await agentOn("auditor", server);
    const results = await Promise.all(Array.from({ length: 20 }, () => agent.callTool({ name: "google_search" })));
    assert.deepEqual(results.map((result) => result.content[0].text), Array(20).fill("auditor"));
    assert.equal(provider.state.refreshes, 1);
  });

  test("credentials survive a restart, and are in clear in no file or log", async () => {
    const earlierLog = server.log();
    server = await server.restart();
    assert.deepEqual([await callAs("member"), await callAs("ci")], ["member", "ci"]);
    const paths = readdirSync(server.folder, { recursive: true }).filter((path) => /^(data|state)\//.test(path));
    const everything = [earlierLog, server.log(), ...paths.map((path) => contentOf(join(server.folder, path)))].join();
    assert.ok(provider.state.tokens.length > 10 && everything.includes("node:TESTCTRL"));
    assert.deepEqual([CLIENT_SECRET, ...provider.state.tokens].filter((secret) => everything.includes(secret)), []);
  });
});

// That a flow lasts exactly 15 minutes is tested in src/upstream/oauth/pending_flows.rs, with the clock passed in.
describe("troubleshooting", () => {
  test("a flow that is no longer pending fails, and a new one works", async () => {
    const old = await start("member");
    await disconnect("member");
    assert.match(await consent("member", old), /Authorization failed.*has expired/s);
    await connect("member");
  });

  test("a revoked refresh token deletes the credential, and connecting again fixes it", async () => {
    provider.state.lifetime = 59;
    await connect("member");
    provider.state.lifetime = 3600;
    await provider.revokeLatest();
    assert.match(await callAs("member"), /withdrawn your authorization/);
    assert.equal(await statusOf("member"), "needs_auth");
    await connect("member");
    assert.equal(await callAs("member"), "member");
  });

  const audience = { audience: "api.atlassian.com", prompt: "consent" };
  const remedies = [
    ["google", { scopes: [SHEETS] }, { auth_params: { access_type: "offline", prompt: "consent" } }],
    ["atlassian", { scopes: ["read:jira-work"], auth_params: audience }, { scopes: ["read:jira-work", "offline_access"] }],
    ["salesforce", { scopes: ["mcp_api"] }, { scopes: ["mcp_api", "refresh_token"] }],
  ];
  for (const [id, incomplete, remedy] of remedies) {
    test(`${id} is misconfigured until it asks for a refresh token`, async () => {
      await addConnector(id, connector(id, incomplete));
      await connect("member", id);
      assert.deepEqual([await statusOf("member", id), await callAs("member", `${id}_search`)], ["misconfigured", "member"]);
      await addConnector(id, connector(id, { ...incomplete, ...remedy }));
      await disconnect("member", id);
      await connect("member", id);
      assert.equal(await statusOf("member", id), "ready");
    });
  }

  test("a misspelt field of auth is refused, and the edit stays on the page", async () => {
    const misspelt = JSON.stringify(file, null, 2).replace("client_secret", "client_secert");
    assert.match(await saveInSettings(misspelt), /^Not saved: line \d+: .*unknown field "client_secert"/);
  });

  test("the callback fails for another user or an altered state, and the log says why", async () => {
    assert.match(await consent("admin", await start("stranger")), /Authorization failed.*another user/s);
    const altered = (await start("stranger")).replace("state=", "state=x");
    assert.match(await consent("stranger", altered), /Authorization failed.*altered/s);
    assert.deepEqual([await statusOf("admin"), await statusOf("stranger")], ["needs_auth", "needs_auth"]);
    assert.match(server.log(), /authorization failed: another user.*admin@example\.com/);
  });

  test("a redirect URI that is not registered stops the user at the provider", async () => {
    await addConnector("misregistered", connector("misregistered", { scopes: ["mcp_api"] }));
    const page = await tabOn("member");
    await page.goto(await start("member", "misregistered"));
    assert.match(await page.locator("body").innerText(), /invalid_redirect_uri/);
  });
});
