/** `tilec compile`: a file's kernels to code, on standard output, in a file, or in a folder that a program can import. */
import { statSync } from "node:fs";
import { extname, join } from "node:path";
import { findTarget } from "../../compiler/targets/index.js";
import { TilecError } from "../../core/errors.js";
import { writeBundle } from "../../runtime/bundle/write.js";
import { emit } from "../emit/index.js";
import { assemblyKind, checkKind, DEFAULT_TARGET, EMIT_KINDS, kindOf, type EmitKind } from "../emit/kinds.js";
import { printPasses } from "../emit/passes.js";
import { checkExport, DEFAULT_EXPORT_TARGETS, exportFiles } from "../export/index.js";
import { packageName } from "../export/names.js";
import { plural } from "../format.js";
import { jobName, loadJobs, type Job, type KernelFlags } from "../kernels/jobs.js";
import { writeOutput } from "../output.js";

export interface CompileFlags extends KernelFlags {
  readonly target?: readonly string[];
  readonly emit?: EmitKind;
  readonly output?: string;
  readonly python?: boolean;
  readonly cpuLevel?: readonly string[];
  readonly lineInfo?: boolean;
  readonly printAfter?: readonly string[];
}

function isFolder(path: string): boolean {
  if (/[\\/]$/.test(path)) return true;
  try {
    return statSync(path).isDirectory();
  } catch {
    return extname(path) === "";
  }
}

/** Kernels that share a name, such as methods of two classes, would be taken for variants of one. */
function withBundleNames(jobs: readonly Job[]): Job[] {
  const isShared = ({ name, kernel }: Job) => jobs.some((other) => other.name === name && other.kernel !== kernel);
  return jobs.map((job) => ({ ...job, name: isShared(job) ? job.exportPath.join(".") : job.name }));
}

/** With `--python`, `-o` names a folder whatever it ends in. */
function packageFolder({ output }: CompileFlags): string {
  if (output !== undefined && output !== "-") return output;
  throw new TilecError("bad-output", "--python writes a package, which needs a folder", {
    hint: "name one that Python can import, as in -o kernels",
  });
}

function writeKernels(folder: string, jobs: readonly Job[], targets: readonly string[], flags: CompileFlags): void {
  const kernels = withBundleNames(jobs);
  const request = { kernels, targets, lineInfo: flags.lineInfo, cpuLevels: flags.cpuLevel };
  const files = writeBundle(
    folder,
    request,
    flags.python ? (bundle) => exportFiles(folder, bundle, kernels) : undefined,
  );
  const inPython = flags.python ? `, or in Python from ${packageName(folder)}` : "";
  console.error(
    `Wrote ${plural(files.length, "file")}. Import the kernels from ${join(folder, "index.js")}${inPython}`,
  );
}

function writeFolder(folder: string, jobs: readonly Job[], targets: readonly string[], flags: CompileFlags) {
  if (!flags.emit) return writeKernels(folder, jobs, targets, flags);
  for (const job of jobs) {
    for (const target of targets) {
      const name = `${jobName(job).replace(/[^\w.$-]/g, "_")}.${target}${kindOf(flags.emit).extension}`;
      writeOutput(join(folder, name), emit(job, target, flags.emit, flags.lineInfo));
    }
  }
}

export async function compile(file: string, flags: CompileFlags): Promise<void> {
  const output = flags.output === "-" ? undefined : flags.output;
  const folder = flags.python ? packageFolder(flags) : output !== undefined && isFolder(output) ? output : undefined;
  const implied = output && !folder ? EMIT_KINDS.find((kind) => kindOf(kind).extension === extname(output)) : undefined;
  const defaultTarget = kindOf(flags.emit ?? implied ?? "ptx").defaultTarget ?? DEFAULT_TARGET;
  const targets = [...new Set(flags.target ?? (flags.python ? DEFAULT_EXPORT_TARGETS : [defaultTarget]))];
  // An ending such as .s is a guess at what is meant, so it gives way where the target has no such output.
  const kindFor = (target: string): EmitKind =>
    flags.emit ?? (implied && kindOf(implied).targets.test(target) ? implied : assemblyKind(target));
  for (const target of targets) {
    findTarget(target);
    checkKind(kindFor(target), target);
  }
  if (folder && flags.python) checkExport(folder, targets);
  if (flags.cpuLevel && !(folder && !flags.emit && targets.includes("cpu"))) {
    throw new TilecError("bad-option", "--cpu-level chooses the code of a bundle for cpu, and this writes none", {
      hint: "add --target cpu -o DIR/; or set TILEC_CPU_LEVEL, to see the code of one level",
    });
  }

  const jobs = await loadJobs(file, flags);
  if (flags.printAfter) for (const target of targets) printPasses(jobs, target, flags.printAfter);
  if (folder) return writeFolder(folder, jobs, targets, flags);

  const { isBinary } = kindOf(kindFor(targets[0]));
  if ((output || isBinary) && jobs.length * targets.length > 1) {
    const several = jobs.length > 1 ? `the kernels ${jobs.map(jobName).join(", ")}` : targets.join(", ");
    throw new TilecError("bad-output", `one file cannot hold the code for ${several}`, {
      hint: `${jobs.length > 1 ? "choose one with --kernel, or " : ""}write a folder with -o DIR/`,
    });
  }
  if (isBinary && !output && process.stdout.isTTY) {
    throw new TilecError("bad-output", `${flags.emit} is binary, and standard output is a terminal`, {
      hint: "name a file with -o",
    });
  }
  const results = jobs.flatMap((job) => targets.map((target) => emit(job, target, kindFor(target), flags.lineInfo)));
  if (output) return writeOutput(output, results[0]);
  process.stdout.write(isBinary ? results[0] : `${results.map((text) => String(text).trimEnd()).join("\n\n")}\n`);
}
