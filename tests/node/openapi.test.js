// The description of the API: a validator accepts it, and real replies match it.

import assert from "node:assert/strict";
import { createHash, randomUUID } from "node:crypto";
import { after, before, test } from "node:test";
import { Validator } from "@seriousme/openapi-schema-validator";
import addFormats from "ajv-formats";
import Ajv from "ajv/dist/2020.js";
import { fillSample, people, startEmptySample } from "./support/sample.js";

const ajv = addFormats(new Ajv({ strict: false, allErrors: true }));
let server, description, operations;

before(async () => {
  server = await startEmptySample();
  await fillSample(server);
  description = await (await fetch(`${server.url}/openapi.json`)).json();
  ajv.addSchema(description, "description");
  operations = Object.entries(description.paths).flatMap(([route, item]) =>
    Object.entries(item).map(([method, operation]) => ({ route, method, operation })),
  );
});
after(() => server.stop());

const resolve = (value) => value?.$ref?.split("/").slice(1).reduce((parent, key) => parent[key], description) ?? value;

/** Calls a route, checks the reply against its description, and returns the status. */
async function check({ route, method, operation }, { who = people.admin, accept = "application/json", body, query = "", ...values }) {
  const path = route.replace(/{\*?(\w+)}/g, (_, name) => values[name] ?? "none") + query;
  const headers = { accept, "tspages-as": who };
  const reply = await fetch(server.url + path, { method: method.toUpperCase(), headers, body, redirect: "manual" });
  const [type, text] = [reply.headers.get("content-type")?.split(";")[0], await reply.text()];
  const call = `${method} ${path} as ${who} gave ${reply.status} ${type}`;

  const { responses } = operation;
  const response = resolve(responses[reply.status] ?? responses[`${String(reply.status)[0]}XX`] ?? responses.default);
  assert.ok(response, `${call}: that status is not described`);
  if (text === "") return reply.status;
  assert.ok(type, `${call}: ${text} has no type`);
  const media = [type, type.replace(/\/.*/, "/*"), "*/*"].map((range) => response.content?.[range]).find(Boolean);
  assert.ok(media, `${call}: that type is not described`);
  if (type === "application/json" && media.schema) {
    const schema = JSON.parse(JSON.stringify(media.schema).replaceAll('"#/', '"description#/'));
    // A field that the description lacks is an error too.
    const isValid = ajv.validate({ ...schema, unevaluatedProperties: false }, JSON.parse(text));
    assert.ok(isValid, `${call}: ${ajv.errorsText()} in ${text}`);
  }
  return reply.status;
}

/** A call as the admin that has to succeed. Returns its JSON. */
async function call(method, path, body) {
  const reply = await fetch(server.url + path, { method, body, headers: { accept: "application/json", "tspages-as": people.admin } });
  assert.equal(reply.status, 200, `${method} ${path}`);
  return reply.json();
}

const deploy = (target) => call("PUT", `/deploy/${target}`, "<p>page");
const json = (value) => new Blob([JSON.stringify(value)], { type: "application/json" });
const FILE_LIST = JSON.stringify({ path: "index.html", sha256: createHash("sha256").update("<p>page").digest("hex"), size: 7 });

/** What a route needs in order to succeed, by the first pattern that its method and path match. */
const NEEDS = [
  [/ \/assets/, () => ({ name: "base.css" })],
  [/ \/help/, () => ({ page: "uploads", name: "sites.png" })],
  [/ \/webhooks\//, async () => ({ id: (await call("GET", "/webhooks")).deliveries[0].webhook_id })],
  [/callback/, async () => {
    const state = new URL((await call("POST", "/api/connectors/wiki/connect")).auth_url).searchParams.get("state");
    return { connector: "wiki", query: `?${new URLSearchParams({ state, code: "granted" })}` };
  }],
  [/{connector}/, () => ({ connector: "wiki" })],
  [/ \/v1\/connectors/, () => ({ path: "tickets/open" })],
  [/post \/v1\/mcp/, () => ({ body: json({ jsonrpc: "2.0", id: 1, method: "ping" }) })],
  [/post \/v1\//, () => ({ body: json({ model: "small" }) })],
  [/put \/api\/config/, async () => ({ body: json(await call("GET", "/api/config")) })],
  [/post \/settings/, async () => ({ body: new URLSearchParams(await call("GET", "/api/config")) })],
  [/^get /, async () => ({ site: "handbook", id: (await call("GET", "/sites/handbook")).deployments[1].id })],
  [/post \/sites$/, () => ({ body: new URLSearchParams({ name: `new-${randomUUID()}` }) })],
  [/post \/uploads/, () => ({ site: "handbook", body: FILE_LIST })],
  [/put \/uploads/, async () => {
    await deploy("spare");
    return { site: "spare", id: (await call("POST", "/uploads/spare", FILE_LIST)).upload_id };
  }],
  [/./, aSiteToChange],
];

/** It has one deployment to go back to. */
async function aSiteToChange({ operation }) {
  const [earlier] = [await deploy("spare"), await deploy("spare")];
  const form = new FormData();
  form.append("file", new File(["<p>page"], "page.html"));
  const bodies = {
    "application/octet-stream": "<p>page",
    "multipart/form-data": form,
    "application/x-www-form-urlencoded": new URLSearchParams({ confirm: "spare" }),
  };
  return { site: "spare", id: earlier.deployment_id, body: bodies[Object.keys(operation.requestBody?.content ?? {})[0]] };
}

test("a validator accepts both forms of it, and they say the same", async () => {
  const validator = new Validator();
  assert.deepEqual(await validator.validate(await (await fetch(`${server.url}/openapi.yaml`)).text()), { valid: true });
  assert.equal(validator.version, "3.1");
  assert.deepEqual(validator.specification, description);
  validator.resolveRefs();
});

test("each operation has an id of its own, a summary, and the parameters of its path", () => {
  const ids = operations.map(({ operation }) => operation.operationId);
  assert.deepEqual(ids.filter((id, index) => ids.indexOf(id) !== index), []);
  for (const { route, operation } of operations) {
    assert.ok(operation.summary, route);
    const declared = (operation.parameters ?? []).filter((parameter) => parameter.in === "path");
    assert.deepEqual(declared.map(({ name }) => `{${name}}`), route.match(/{[^}]+}/g) ?? [], route);
  }
});

test("every page but the help is also served as JSON", () => {
  const lacksJson = (content) => content?.["text/html"] && !content["application/json"];
  const routes = operations.filter(({ operation }) => lacksJson(operation.responses[200]?.content)).map(({ route }) => route);
  assert.deepEqual(routes, ["/aperture/auth/{connector}/callback", "/api", "/help", "/help/{page}", "/openapi"]);
});

test("refusals and errors are as described", async () => {
  for (const entry of operations) {
    for (const accept of ["application/json", "text/html", "*/*"]) {
      assert.equal(await check(entry, { who: people.stranger, accept }), 403);
      await check(entry, { accept, site: "NO" });
    }
  }
});

test("successes are as described", async () => {
  const failed = [];
  for (const entry of operations) {
    const name = `${entry.method} ${entry.route}`;
    const [, prepare] = NEEDS.find(([pattern]) => pattern.test(name));
    for (const accept of ["application/json", "text/html"]) {
      const status = await check(entry, { accept, ...(await prepare(entry)) });
      if (status >= 400) failed.push(`${name} for ${accept}: ${status}`);
    }
  }
  assert.deepEqual(failed, []);
});

test("so are the replies about a site whose last upload failed, and about one with a preview", async () => {
  for (const site of ["api-docs", "design-system"]) {
    const { id } = (await call("GET", `/sites/${site}`)).deployments[0];
    for (const entry of operations.filter(({ method, route }) => method === "get" && route.includes("{site}"))) {
      assert.ok((await check(entry, { site, id })) < 500, entry.route);
    }
  }
});
