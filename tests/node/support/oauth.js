// A real OAuth server that enforces PKCE and rotates refresh tokens, and an MCP server that takes its tokens.

import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import Provider from "oidc-provider";
import { serve } from "./gateway.js";

export const SHEETS = "https://www.googleapis.com/auth/spreadsheets.readonly";
export const CLIENT_SECRET = "the-secret-of-the-client";

/** Each client is named after its connector. `open` is a public one, and `misregistered` has a wrong redirect URI. */
export async function startProvider(controlUrl) {
  const state = { lifetime: 3600, refreshes: 0, tokens: [] };
  const client = (id, changes = {}) => ({
    client_id: id,
    client_secret: CLIENT_SECRET,
    grant_types: ["authorization_code", "refresh_token"],
    redirect_uris: [`${controlUrl}/aperture/auth/${id}/callback`],
    ...changes,
  });
  const url = await serve((request, response) => {
    request.url = withStandardParameters(request.url);
    answer(request, response);
  });
  const provider = new Provider(url, {
    clients: [
      ...["google", "atlassian", "salesforce"].map((id) => client(id)),
      client("open", { client_secret: undefined, token_endpoint_auth_method: "none" }),
      client("misregistered", { redirect_uris: [`${controlUrl}/callback`] }),
      client("service", { grant_types: ["client_credentials"], redirect_uris: [], response_types: [] }),
    ],
    scopes: ["openid", "offline_access", SHEETS, "read:jira-work", "mcp_api", "refresh_token"],
    features: { clientCredentials: { enabled: true } },
    pkce: { required: () => true },
    rotateRefreshToken: true,
    ttl: { AccessToken: () => state.lifetime },
  });
  const answer = provider.callback();
  provider.on("grant.success", ({ oidc, body }) => {
    state.refreshes += Number(oidc.params.grant_type === "refresh_token");
    state.tokens.push(...[body.access_token, body.refresh_token].filter(Boolean));
  });
  const find = async (token) => (await provider.AccessToken.find(token)) ?? (await provider.ClientCredentials.find(token));
  const revokeLatest = async () => (await provider.RefreshToken.find(state.tokens.at(-1))).destroy();
  return { url, state, find, revokeLatest };
}

/** Google and Salesforce each have their own way of being asked for a refresh token. */
function withStandardParameters(target) {
  const { pathname, searchParams: query } = new URL(target, "http://localhost");
  const scope = query.get("scope") ?? "";
  if (query.get("access_type") !== "offline" && !scope.includes("refresh_token")) return target;
  query.set("scope", `${scope} offline_access`);
  query.set("prompt", "consent");
  return `${pathname}?${query}`;
}

/** Its tools `search` and `query` say whose token they were called with. */
export function startProtectedServer(provider) {
  return serve(async (request, response) => {
    const token = await provider.find(request.headers.authorization?.replace("Bearer ", "") ?? "none");
    if (!token) return response.writeHead(401, { "www-authenticate": "Bearer" }).end();
    const server = new McpServer({ name: "protected", version: "1" });
    for (const name of ["search", "query"]) {
      server.registerTool(name, {}, () => ({ content: [{ type: "text", text: token.accountId ?? token.clientId }] }));
    }
    const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
    await server.connect(transport);
    await transport.handleRequest(request, response);
  });
}

/** Takes a tab that is on its way to the provider through its sign-in page, and back. */
export async function signIn(page, account, { agree = true } = {}) {
  await page.getByPlaceholder("Enter any login").fill(account);
  await page.getByPlaceholder("and password").fill("any");
  await page.getByRole("button", { name: "Sign-in" }).click();
  await page.getByRole("button", { name: "Continue" }).waitFor();
  await (agree ? page.getByRole("button", { name: "Continue" }) : page.getByRole("link", { name: "Cancel" })).click();
  await page.waitForURL(/\/callback\?/);
  return page.locator("main").innerText();
}
