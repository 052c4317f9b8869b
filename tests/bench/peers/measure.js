// Runs the contenders in turns, and prints the results.

import { execFile } from "node:child_process";
import { readFileSync, readdirSync } from "node:fs";
import { promisify } from "node:util";

export const ROUNDS = Number(process.env.ROUNDS ?? 5);
/** Under load, many short turns cancel more of the machine's drift than a few long ones. */
export const LOAD_ROUNDS = Number(process.env.ROUNDS ?? 15);
export const SECONDS = Number(process.env.SECONDS_EACH ?? 2);

export async function run(program, words, options = {}) {
  return (await promisify(execFile)(program, words, { maxBuffer: 1 << 26, ...options })).stdout;
}

export async function seconds(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

/** Gives each contender one turn to warm up, and then one in each round. Returns their results by name. */
export async function takeTurns(contenders, measure, rounds = ROUNDS) {
  const results = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round <= rounds; round++) {
    for (const [name, contender] of Object.entries(contenders)) {
      const result = await measure(contender, round);
      if (round > 0) results[name].push(result);
    }
  }
  return results;
}

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const figure = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

/** The ratio round by round, so that a machine whose speed drifts cancels out: median, lowest and highest. */
export function ratio(ours, theirs) {
  const ratios = ours.map((value, round) => value / theirs[round]);
  return `${median(ratios).toFixed(2)} (${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)})`;
}

/** A field of /proc/PID/status in MB: VmHWM is the peak, VmRSS the present, RssAnon what is not shared. */
export function megabytes(pid, field) {
  return (Number(readFileSync(`/proc/${pid}/status`, "utf8").match(`${field}:\\s*(\\d+)`)[1]) * 1024) / 1e6;
}

export function childrenOf(parent) {
  return readdirSync("/proc").filter((pid) => Number(pid) && aboutProcess(pid, "status").includes(`\nPPid:\t${parent}\n`));
}

/** A file of /proc/PID. Empty for a process that has just ended. */
export function aboutProcess(pid, file) {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "utf8");
  } catch {
    return "";
  }
}

/** Prints the head of a Markdown table, and returns the function that prints a row. */
export function table(...head) {
  const row = (...cells) => console.log(`| ${cells.join(" | ")} |`);
  console.log();
  row(...head);
  console.log(`|${"---|".repeat(head.length)}`);
  return row;
}
