/**
 * The levels of processor that a bundle holds code for. Manifests name them, so no level ever changes its meaning.
 *
 * The first four of x86-64 are those of its psABI. The two above them add the only later extensions that the lowering
 * uses. Code of any level is for Linux: an ELF object, with the System V calling convention.
 */
import { TilecError } from "../../../core/errors.js";

/** As `process.arch` has it. */
export type Architecture = "x64" | "arm64";

/** A register that `cpuid` fills for a leaf, and for a sub-leaf where there are several. */
export type CpuidWord = "1.ecx" | "7.0.ebx" | "7.0.ecx" | "7.1.eax" | "80000001.ecx";

export interface CpuLevel {
  readonly name: string;
  readonly architecture: Architecture;
  /** LLVM's name for the processor to generate and tune code for. */
  readonly model: string;
  /** The features that the level below lacks, by LLVM's names, each with the bit by which `cpuid` reports it. */
  readonly adds: Readonly<Record<string, readonly [word: CpuidWord, bit: number]>>;
  /** The bits of `XCR0` that say that the operating system saves the registers that this level adds. */
  readonly savedState?: number;
}

/** From the lowest up, within an architecture. Each level has all the features of those before it. */
export const CPU_LEVELS: readonly CpuLevel[] = [
  { name: "x86-64", architecture: "x64", model: "x86-64", adds: {} },
  {
    name: "x86-64-v2",
    architecture: "x64",
    model: "x86-64-v2",
    adds: {
      sse3: ["1.ecx", 0],
      ssse3: ["1.ecx", 9],
      cx16: ["1.ecx", 13],
      "sse4.1": ["1.ecx", 19],
      "sse4.2": ["1.ecx", 20],
      popcnt: ["1.ecx", 23],
      sahf: ["80000001.ecx", 0],
    },
  },
  {
    name: "x86-64-v3",
    architecture: "x64",
    model: "x86-64-v3",
    adds: {
      fma: ["1.ecx", 12],
      movbe: ["1.ecx", 22],
      xsave: ["1.ecx", 26],
      avx: ["1.ecx", 28],
      f16c: ["1.ecx", 29],
      bmi: ["7.0.ebx", 3],
      avx2: ["7.0.ebx", 5],
      bmi2: ["7.0.ebx", 8],
      lzcnt: ["80000001.ecx", 5],
    },
    savedState: 0b110,
  },
  {
    name: "x86-64-v4",
    architecture: "x64",
    model: "x86-64-v4",
    adds: {
      avx512f: ["7.0.ebx", 16],
      avx512dq: ["7.0.ebx", 17],
      avx512cd: ["7.0.ebx", 28],
      avx512bw: ["7.0.ebx", 30],
      avx512vl: ["7.0.ebx", 31],
    },
    savedState: 0b1110_0000,
  },
  { name: "x86-64-v4-vnni", architecture: "x64", model: "x86-64-v4", adds: { avx512vnni: ["7.0.ecx", 11] } },
  { name: "x86-64-v4-bf16", architecture: "x64", model: "x86-64-v4", adds: { avx512bf16: ["7.1.eax", 5] } },
  { name: "aarch64", architecture: "arm64", model: "generic", adds: {} },
];

export const LEVEL_TRIPLES: Readonly<Record<Architecture, string>> = {
  x64: "x86_64-unknown-linux-gnu",
  arm64: "aarch64-unknown-linux-gnu",
};

/** From the lowest up. An architecture that tilec does not know has none. */
export const levelsOf = (architecture: string): CpuLevel[] =>
  CPU_LEVELS.filter((level) => level.architecture === architecture);

/** The levels whose code a machine of this kind can load. That is none unless it runs Linux. */
export const hostLevels = (): CpuLevel[] => (process.platform === "linux" ? levelsOf(process.arch) : []);

export const findLevel = (name: string | undefined): CpuLevel | undefined =>
  CPU_LEVELS.find((level) => level.name === name);

/** The levels whose code a processor of this level runs: the lowest first, and itself last. */
export function levelsUpTo(level: CpuLevel): CpuLevel[] {
  const levels = levelsOf(level.architecture);
  return levels.slice(0, levels.indexOf(level) + 1);
}

/** All that it has beyond its architecture's baseline. */
export const featuresOf = (level: CpuLevel): string[] => levelsUpTo(level).flatMap(({ adds }) => Object.keys(adds));

/** The level that `TILEC_CPU_LEVEL` names, above which no code is to run. Levels mean nothing outside Linux. */
export function levelCap(name = process.env.TILEC_CPU_LEVEL): CpuLevel | undefined {
  if (!name || process.platform !== "linux") return undefined;
  const levels = levelsOf(process.arch);
  const cap = levels.find((level) => level.name === name);
  if (cap) return cap;
  throw new TilecError("bad-environment", `TILEC_CPU_LEVEL cannot be "${name}"`, {
    hint: `set it to one of ${levels.map((level) => level.name).join(", ")}, or leave it unset`,
  });
}

/** The highest level, up to `highest`, with no feature that is ruled out. */
export function highestLevelWith(highest: CpuLevel, isAllowed: (feature: string) => boolean): CpuLevel {
  const levels = levelsUpTo(highest);
  return levels.findLast((level) => featuresOf(level).every(isAllowed)) ?? levels[0];
}

/** The features that `TILEC_CPU_DISABLE` names, such as "avx512f,f16c". */
export const disabledFeatures = (list = process.env.TILEC_CPU_DISABLE): string[] =>
  list ? list.split(",").map((name) => name.trim()) : [];
