/** How long compiling takes beside Triton: in a warm process, and from a cold start. The two sides take turns. */
import { join } from "node:path";
import { llvmVersion } from "../../compiler/llvm/index.js";
import { packageRoot } from "../../core/package.js";
import { alternate, describeMachine, median, milliseconds, timeProcess } from "../support/measure.js";
import { peerEnvironment, peerPython } from "../support/peers.js";
import { reportFigure, reportTable, type Table } from "../support/report.js";
import { startTriton, TRITON_SCRIPT, WORKLOADS } from "../triton/workloads.js";

/** A compilation takes milliseconds, so a few would mostly measure what else the machine is doing. */
const ROUNDS = 15;
/** V8 optimises the compiler as it runs, and Triton's is native code from the start. */
const WARM_UP_ROUNDS = 10;
const TARGET = "sm_80";
const COLUMNS = ["tilec (ms)", "Triton (ms)", "Ratio"];

const chart = (title: string) => ({ title, unit: "ms", series: COLUMNS.slice(0, 2), better: "lower" }) as const;
const cells = (ours: number, theirs: number) => [ours, theirs, (ours / theirs).toFixed(2)];
const speedUp = (ours: number, theirs: number): string => `${(theirs / ours).toPrecision(2)} times`;

const triton = startTriton();
const { version } = await triton.build("add", TARGET);
const note = `Medians of ${ROUNDS}. Triton ${version}; tilec with LLVM ${llvmVersion().text}; ${describeMachine()}.`;

for (let round = 0; round < WARM_UP_ROUNDS; round++) for (const compile of Object.values(WORKLOADS)) compile(TARGET);

const rows: Table["rows"][number][] = [];
for (const [kernel, compile] of Object.entries(WORKLOADS)) {
  const sides = [() => milliseconds(() => compile(TARGET)), async () => (await triton.build(kernel, TARGET)).ms];
  const [ours, theirs] = (await alternate(ROUNDS, sides)).map(median);
  rows.push([kernel, ...cells(ours, theirs)]);
  if (kernel === "matmul") reportFigure("compile-warm-matmul", speedUp(ours, theirs));
}
triton.close();
reportTable("compile-warm", {
  columns: ["Kernel", ...COLUMNS],
  rows,
  note,
  chart: chart("From function to PTX, in a warm process"),
});

const inRoot = { cwd: packageRoot(), env: peerEnvironment("triton") };
const cli =
  (...flags: string[]) =>
  () =>
    timeProcess(process.execPath, [join("dist", "cli.js"), "compile", "examples/matmul.ts", ...flags], inRoot);
const python = () => timeProcess(peerPython("triton"), [TRITON_SCRIPT, "matmul"], inRoot);
const processes = [cli(), cli("--emit", "cubin"), python];
// Both sides keep the bytecode of their own libraries on disk. Neither keeps anything of the kernel.
await alternate(1, processes);
const [toPtx, toCubin, theirs] = (await alternate(ROUNDS, processes)).map(median);
reportTable("compile-cold", {
  columns: ["Command", ...COLUMNS],
  rows: [
    ["tilec compile", ...cells(toPtx, theirs)],
    ["tilec compile --emit cubin", ...cells(toCubin, theirs)],
  ],
  note,
  chart: chart("Compiling matmul, in a new process"),
});
reportFigure("compile-cold-matmul", speedUp(toPtx, theirs));
