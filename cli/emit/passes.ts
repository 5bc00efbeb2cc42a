/** `--print-after`: the IR after chosen passes, on standard error. */
import { compileProgram } from "../../compiler/compile.js";
import { TilecError } from "../../core/errors.js";
import { jobName, traceJob, type Job } from "../kernels/jobs.js";

const EVERY_PASS = "all";

/**
 * This is a compile of its own, so it prints the same whatever is emitted, be that the unoptimised tile IR or a bundle.
 * Each dump is written as soon as its pass ends, so that it is there even if a later pass fails.
 */
export function printPasses(jobs: readonly Job[], target: string, wanted: readonly string[]): void {
  const passes = new Set<string>();
  for (const job of jobs) {
    compileProgram(traceJob(job), target, {
      onPass(pass, print) {
        passes.add(pass);
        if (!wanted.includes(pass) && !wanted.includes(EVERY_PASS)) return;
        process.stderr.write(`// ${jobName(job)} for ${target}, after ${pass}\n${print().text.trimEnd()}\n\n`);
      },
    });
  }
  const unknown = wanted.find((name) => name !== EVERY_PASS && !passes.has(name));
  if (unknown === undefined) return;
  throw new TilecError("bad-option", `the target ${target} has no pass named ${JSON.stringify(unknown)}`, {
    hint: `for ${target}, --print-after takes ${EVERY_PASS}, or any of ${[...passes].join(", ")}`,
  });
}
