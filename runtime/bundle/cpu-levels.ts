/** Compiles a bundle's kernel for several levels of processor, and keeps only the code that differs. */
import type { CompiledKernel } from "../../compiler/artifact.js";
import type { Target } from "../../compiler/target.js";
import { cpuTarget } from "../../compiler/targets/cpu/index.js";
import { CPU_LEVELS, findLevel, hostLevels, type CpuLevel } from "../../compiler/targets/cpu/levels.js";
import { processorOfLevel } from "../../compiler/targets/cpu/processor.js";
import { TilecError } from "../../core/errors.js";
import { warn } from "../../core/warnings.js";
import { show } from "../checks.js";
import { Image } from "../devices/cpu/loader/image.js";

/** Stands for this machine's own model of processor. */
const NATIVE = "native";
/** Stands for every level of every architecture. */
const ALL = "all";

const CPU_LEVEL_CHOICES: readonly string[] = [...CPU_LEVELS.map(({ name }) => name), ALL, NATIVE];

type Compile<Code> = (target: Target | string) => Code;

function chosenLevels(names: readonly string[]): CpuLevel[] {
  const unknown = names.find((name) => !CPU_LEVEL_CHOICES.includes(name));
  if (unknown === undefined) return CPU_LEVELS.filter(({ name }) => names.includes(name) || names.includes(ALL));
  throw new TilecError("unknown-target", `there is no level of processor named ${show(unknown)}`, {
    hint: `the choices are ${CPU_LEVEL_CHOICES.join(", ")}`,
  });
}

/** The smallest page of any machine, which makes the most demands on alignment. */
const PAGE_BYTES = 4096;

/** Linked bitcode may hold what the loader refuses, and that should not be found out on another machine. */
function compileLevel<Code extends CompiledKernel>(level: CpuLevel, compile: Compile<Code>): Code {
  const code = compile(cpuTarget(processorOfLevel(level)));
  if (code.binary) new Image(code.entry, code.binary, level.architecture, PAGE_BYTES);
  return code;
}

/** An entry point's name is all that must differ between levels. */
const isSameCode = (a: CompiledKernel, b: CompiledKernel): boolean =>
  a.sharedBytes === b.sharedBytes && a.code.replaceAll(a.entry, b.entry) === b.code;

/** A loader takes the highest level that it can run, so one whose code is that of the level below is left out. */
function withoutRepeats<Code extends CompiledKernel>(codes: readonly Code[]): Code[] {
  return codes.filter((code, index) => index === 0 || !isSameCode(code, codes[index - 1]));
}

/**
 * Linked bitcode may use instructions that the lower levels lack. The bundle then begins at the first level that has
 * them, and if none has, it is for this machine's model.
 */
function compileWherePossible<Code extends CompiledKernel>(
  levels: readonly CpuLevel[],
  compile: Compile<Code>,
): Code[] {
  const codes: Code[] = [];
  let refusal: TilecError | undefined;
  for (const level of levels) {
    try {
      codes.push(compileLevel(level, compile));
    } catch (error) {
      if (!(error instanceof TilecError) || !["unsupported-on-target", "bad-bundle"].includes(error.code)) throw error;
      refusal = error;
    }
  }
  if (codes.length === 0) codes.push(compile("cpu"));
  if (refusal) {
    const needed = findLevel(codes[0].level)?.name ?? "this machine's model of processor";
    warn("fewer-cpu-levels", `a kernel of this bundle needs ${needed}: ${refusal.message}`, {
      hint: "name the levels that you need with --cpu-level",
    });
  }
  return codes;
}

/** The code of each level from the lowest up, and last any for this machine's own model. */
export function compileForLevels<Code extends CompiledKernel>(
  names: readonly string[] | undefined,
  compile: Compile<Code>,
): Code[] {
  if (names === undefined || names.length === 0) return withoutRepeats(compileWherePossible(hostLevels(), compile));
  const codes = withoutRepeats(chosenLevels(names).map((level) => compileLevel(level, compile)));
  return names.includes(NATIVE) ? [...codes, compile("cpu")] : codes;
}
