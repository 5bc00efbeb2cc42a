/** Compares random kernels on a device with `ref`. Its arguments are those of run.ts. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { TestDevice } from "../conformance/device.js";
import { compare, reportFailure, sampleFor } from "./compare.js";

/** After so many, failures are listed but not shrunk. */
const SHRUNK = 3;

const [name = "sim:sm_80", count = "5000", first = "0"] = process.argv.slice(2);
const cache = (process.env.TILEC_CACHE_DIR = mkdtempSync(join(tmpdir(), "tilec-fuzz-")));
const device = new TestDevice(name);
const tally = { agrees: 0, refused: 0, invalid: 0, differs: 0, throws: 0 };
let failures = 0;
try {
  for (let done = 1, seed = Number(first); done <= Number(count); done++, seed++) {
    const sample = sampleFor(device, seed);
    const outcome = compare(sample, device);
    tally[outcome.kind]++;
    const isFailure = outcome.kind !== "agrees" && outcome.kind !== "refused";
    if (isFailure && failures++ < SHRUNK) console.log(`${reportFailure(sample, device, outcome)}\n`);
    else if (outcome.detail) console.log(`seed ${seed} ${outcome.kind}: ${outcome.detail.split("\n")[0]}`);
    if (done % 250 === 0 || done === Number(count)) console.log(`${name}, ${done} kernels:`, tally);
    // Finalizers run only between turns of the event loop.
    await new Promise(setImmediate);
  }
} finally {
  rmSync(cache, { recursive: true, force: true });
}
process.exitCode = failures > 0 ? 1 : 0;
