// The official MCP client, the reference server and the conformance suite, on the test tailnet.

import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { promisify } from "node:util";
import { agentOn, APERTURE, fetchAs, grant, startGateway } from "./support/gateway.js";
import { enterTailnet, eventually, repository, startServer, untilReachable } from "./support/server.js";

await enterTailnet(import.meta.url);

// The tailnet's namespace is this file's own, so any port is free.
const PORT = "3001";
const LOCAL_MODE = { TSPAGES_MODE: "local", TSPAGES_LISTEN: "127.0.0.1:0" };
const programOf = (name) => createRequire(import.meta.url).resolve(`@modelcontextprotocol/${name}/dist/index.js`);
const file = {
  flags: { connectors: { value: true } },
  connectors: { servers: { everything: { protocol: "mcp", url: `http://127.0.0.1:${PORT}/mcp` } } },
  grants: [
    grant("group:engineering", { connectors: ["everything/**"] }),
    grant("autogroup:member", { connectors: ["everything/tools/echo"], mcp_templates: "everything/*Text*" }),
  ],
};
let server, reference;

/** With an empty environment, since one of its tools returns the environment. */
async function startReference() {
  const child = spawn(process.execPath, [programOf("server-everything"), "streamableHttp"], { env: { PORT }, stdio: ["ignore", "ignore", "pipe"] });
  let log = "";
  child.stderr.on("data", (text) => (log += text));
  await eventually("the reference server listens", () => log.includes("listening"));
  return { stop: () => child.kill("SIGKILL") && once(child, "exit") };
}

before(async () => ([server, reference] = await Promise.all([startGateway(file), startReference()])));
after(() => Promise.all([server?.stop(), reference?.stop()]));

const upstreamTools = async (agent) => (await agent.listTools()).tools.map((tool) => tool.name).filter((name) => name.startsWith("everything_"));
const echo = async (agent) => (await agent.callTool({ name: "everything_echo", arguments: { message: "é <b>" } })).content[0].text;

test("the reference server's tools are listed and called", async () => {
  const agent = await agentOn("admin", server);
  assert.ok((await upstreamTools(agent)).length > 10);
  assert.equal(await echo(agent), "Echo: é <b>");
  const weather = await agent.callTool({ name: "everything_get-structured-content", arguments: { location: "Chicago" } });
  assert.equal(typeof weather.structuredContent.temperature, "number");
  assert.ok((await agent.callTool({ name: "everything_get-tiny-image" })).content.some((block) => block.type === "image"));
  assert.equal((await agent.callTool({ name: "everything_get-sum", arguments: { a: "one" } })).isError, true);
});

test("its resources, its templates and the links that its tools give can be read", async () => {
  const agent = await agentOn("admin", server);
  const { resources } = await agent.listResources();
  const { resourceTemplates } = await agent.listResourceTemplates();
  const { content } = await agent.callTool({ name: "everything_get-resource-links", arguments: { count: 2 } });
  const links = content.filter((block) => block.type === "resource_link");
  assert.ok(resources.length > 0 && resourceTemplates.length > 0 && links.length === 2);
  const expanded = resourceTemplates.map((template) => template.uriTemplate.replace(/{.*}/, "1"));
  for (const uri of [...[...resources, ...links].map((item) => item.uri), ...expanded]) {
    assert.match(uri, /^everything-demo:/);
    const [{ uri: given, text, blob }] = (await agent.readResource({ uri })).contents;
    assert.ok(given === uri && (text ?? blob).length > 0, uri);
  }
});

test("a narrower grant shows and opens only its part", async () => {
  const agent = await agentOn("member", server);
  assert.deepEqual(await upstreamTools(agent), ["everything_echo"]);
  assert.deepEqual((await agent.listResources()).resources, []);
  assert.match((await agent.readResource({ uri: "everything-demo://resource/dynamic/text/1" })).contents[0].text, /Resource 1/);
  await assert.rejects(agent.readResource({ uri: "everything-demo://resource/dynamic/blob/1" }), /not granted/);
  await assert.rejects(agent.callTool({ name: "everything_get-sum", arguments: { a: 1, b: 2 } }), /not granted/);
});

test("a grant in the tailnet policy counts as well", async () => {
  await assert.rejects(agentOn("stranger", server), /forbidden/);
  const added = JSON.stringify({ src: ["tag:printer"], dst: ["tag:pages"], ip: ["443"], app: { [APERTURE]: [{ connectors: ["*/tools/echo"] }] } });
  writeFileSync(process.env.TESTNET_POLICY, readFileSync(process.env.TESTNET_POLICY, "utf8").replace('"grants": [', `"grants": [${added},`));
  const agent = await eventually("the policy arrives", () => agentOn("stranger", server).catch(() => false));
  assert.deepEqual((await agent.listTools()).tools.map((tool) => tool.name), ["everything_echo"]);
});

test("calls fail clearly while the connector is down, and work again once it is back", async () => {
  const agent = await agentOn("admin", server);
  await reference.stop();
  assert.match(await echo(agent), /^connector everything: its server cannot be reached/);
  assert.deepEqual(await upstreamTools(agent), []);
  reference = await startReference();
  assert.equal(await echo(agent), "Echo: é <b>");
});

test("an agent publishes a report that a member can open and find, and a stranger cannot", async () => {
  const files = [{ path: "report.md", content: "# Third quarter\n\nSales of marmalade doubled." }];
  const published = await (await agentOn("writer", server)).callTool({ name: "pages_publish", arguments: { site: "docs", files } });
  const { url } = published.structuredContent;
  const page = await eventually("the site is up", () => fetchAs("member")(url).catch(() => false));
  assert.match(await page.text(), /Sales of marmalade doubled/);
  await untilReachable(url, ["stranger"]);
  assert.equal((await fetchAs("stranger")(url)).status, 403);

  const reader = await agentOn("member", server);
  const found = await reader.callTool({ name: "pages_search", arguments: { query: "marmalade" } });
  assert.deepEqual(found.structuredContent.matches.map((match) => match.url), [`${url}index.html`, `${url}report.md`]);
  await assert.rejects(reader.callTool({ name: "pages_publish", arguments: { site: "docs", files } }), /not granted/);
});

// In local mode, because the suite checks DNS rebinding only on localhost.
test("the conformance scenarios that need no fixtures pass", async (context) => {
  const local = await startGateway(file, LOCAL_MODE);
  context.after(() => local.stop());
  for (const scenario of ["server-initialize", "ping", "tools-list", "resources-list", "prompts-list", "dns-rebinding-protection"]) {
    const command = [programOf("conformance"), "server", "--url", `${local.url}/v1/mcp`, "--scenario", scenario];
    const { stdout } = await promisify(execFile)(process.execPath, command, { cwd: local.folder });
    assert.match(stdout, /Passed: ([1-9]\d*)\/\1, 0 failed/, `${scenario}: ${stdout}`);
  }
});

test("the example's tour does what it says, with a mock in place of Ollama", async (context) => {
  const example = join(repository, "examples/gateway");
  const local = await startServer({ env: { ...LOCAL_MODE, TSPAGES_GRANTS_FILE: join(example, "grants.hujson") } });
  const ollama = createServer((request, response) => response.end(`answered ${request.url}`)).listen(11434, "127.0.0.1");
  context.after(() => Promise.all([local.stop(), ollama.close().closeAllConnections()]));
  const { stdout } = await promisify(execFile)(join(example, "tour.sh"), [local.url]);
  assert.match(stdout, /deployment_id.*Sales doubled.*not granted.*Echo: hello.*answered \/v1\/chat\/completions/s);
  assert.doesNotMatch(local.log(), /WARN/);
});
