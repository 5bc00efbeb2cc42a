/** `npm run bench [-- PART...]`: runs each bench/PART/index.ts in a process of its own, and updates the docs. */
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Argument, program } from "commander";
import { packageRoot } from "../core/package.js";
import { bundleScript } from "./support/bundle.js";
import { publish } from "./support/publish.js";
import type { Result } from "./support/report.js";

const root = packageRoot();
const scratch = join(root, "node_modules", ".cache", "tilec", "bench");
const allParts = readdirSync(join(root, "bench")).filter((name) => existsSync(join(root, "bench", name, "index.ts")));

/** What a part reported is kept even if it failed later. */
function runPart(part: string, words: readonly string[]): { readonly results: Result[]; readonly succeeded: boolean } {
  const script = join(scratch, `${part}.mjs`);
  const output = join(scratch, `${part}.jsonl`);
  writeFileSync(output, "");
  const start = performance.now();
  console.log(`\n=== ${part}`);
  bundleScript(join(root, "bench", part, "index.ts"), script);
  const env = { ...process.env, TILEC_BENCH_RESULTS: output };
  const { status } = spawnSync(process.execPath, ["--expose-gc", script, ...words], {
    cwd: root,
    env,
    stdio: "inherit",
  });
  console.log(
    `\n${part} ${status === 0 ? "took" : "FAILED after"} ${Math.round((performance.now() - start) / 1000)} s`,
  );
  const lines = readFileSync(output, "utf8").split("\n").filter(Boolean);
  return { results: lines.map((line) => JSON.parse(line) as Result), succeeded: status === 0 };
}

program
  .name("npm run bench --")
  .addArgument(new Argument("[parts...]", "by default all").choices(allParts))
  .option("--only <words...>", "only these pairs and targets, or these CPU workloads; implies --no-docs")
  .option("--no-docs", "only print the results")
  .parse();

const { only = [], docs } = program.opts<{ only?: string[]; docs: boolean }>();
const parts = program.args.length > 0 ? program.args : allParts;
mkdirSync(scratch, { recursive: true });
const problems: string[] = [];
const results: Result[] = [];
let stale: string[] = [];
for (const part of parts) {
  const outcome = runPart(part, only);
  results.push(...outcome.results);
  if (!outcome.succeeded) problems.push(`${part} failed`);
  // After each part, so that a run that is interrupted keeps what it has.
  if (docs && only.length === 0) stale = await publish(results, root);
}
if (parts === allParts) problems.push(...stale.map((id) => `the docs have a figure, ${id}, that no benchmark gave`));
for (const problem of problems) console.error(`error: ${problem}`);
process.exitCode = problems.length > 0 ? 1 : 0;
