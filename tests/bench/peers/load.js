// Load from wrk. A run in which any request fails does not count.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { scratchFolder } from "../../node/support/server.js";
import { SECONDS, run } from "./measure.js";
import { MEMBER } from "./servers.js";

const SCRIPT = `
  local requests = {}
  function init(arguments)
    for path in io.lines(arguments[1]) do requests[#requests + 1] = wrk.format(nil, path) end
  end
  function request() return requests[math.random(#requests)] end
  function done(summary, latency)
    local errors = summary.errors
    print(string.format('{"rate": %f, "p99": %d, "bytes": %f, "failed": %d}',
      summary.requests / summary.duration * 1e6, latency:percentile(99), summary.bytes / summary.requests,
      errors.connect + errors.read + errors.write + errors.status + errors.timeout))
  end`;

/** So many URLs for one path that hardly any is asked for twice in a second, and answered from the response cache. */
export const spellingsOf = (path) => Array.from({ length: 200_000 }, (_, number) => `${path}?n=${number}`);

/** Returns a function that asks a server for `paths` at random, and gives requests a second and p99 in µs. */
export function loadOf({ paths, site = "docs", connections = 64, headers = [], leastBytes, mostBytes = Infinity }) {
  const folder = scratchFolder();
  const [script, list] = [join(folder, "load.lua"), join(folder, "paths")];
  writeFileSync(script, SCRIPT);
  writeFileSync(list, paths.join("\n"));
  const sent = [`Host: ${site}.localhost`, `Tspages-As: ${MEMBER}`, ...headers].flatMap((header) => ["-H", header]);

  return async ({ port }) => {
    const flags = ["-t1", `-c${connections}`, `-d${SECONDS}s`, "--timeout", "10s", "-s", script, ...sent];
    const output = await run("wrk", [...flags, `http://127.0.0.1:${port}/`, "--", list]);
    const result = JSON.parse(output.slice(output.lastIndexOf("{")));
    // wrk takes a redirect for a success.
    if (result.failed > 0 || result.bytes < leastBytes || result.bytes > mostBytes) throw new Error(`requests went wrong:\n${output}`);
    return result;
  };
}
