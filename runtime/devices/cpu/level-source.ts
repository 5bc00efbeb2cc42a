/**
 * `int tilec_cpu_level(void)`, in LLVM IR. It gives the position in `levelsOf(architecture)` of the highest level that
 * both the processor and the operating system support.
 */
import { levelsOf, type Architecture, type CpuidWord, type CpuLevel } from "../../../compiler/targets/cpu/levels.js";

/** The bit of leaf 1's `ecx` that says that the operating system has enabled `xgetbv`, which faults otherwise. */
const OSXSAVE = 2 ** 27;
const FIRST_EXTENDED_LEAF = 0x8000_0000;

const hex = (bits: number): string => `u0x${bits.toString(16)}`;

const cpuid = (leaf: number, subleaf = 0): string => `call [3 x i32] @cpuid(i32 ${hex(leaf)}, i32 ${subleaf})`;

const PROBES = `
; Gives eax, ebx and ecx. For a leaf that the processor lacks, cpuid gives those of another leaf, and this gives zeros.
define internal [3 x i32] @cpuid(i32 %leaf, i32 %subleaf) {
  %range = and i32 %leaf, ${hex(FIRST_EXTENDED_LEAF)}
  %limits = call { i32, i32, i32, i32 } asm "cpuid", "={ax},={bx},={cx},={dx},{ax},{cx}"(i32 %range, i32 0)
  %highest = extractvalue { i32, i32, i32, i32 } %limits, 0
  %words = call { i32, i32, i32, i32 } asm "cpuid", "={ax},={bx},={cx},={dx},{ax},{cx}"(i32 %leaf, i32 %subleaf)
  %eax = extractvalue { i32, i32, i32, i32 } %words, 0
  %ebx = extractvalue { i32, i32, i32, i32 } %words, 1
  %ecx = extractvalue { i32, i32, i32, i32 } %words, 2
  %one = insertvalue [3 x i32] zeroinitializer, i32 %eax, 0
  %two = insertvalue [3 x i32] %one, i32 %ebx, 1
  %three = insertvalue [3 x i32] %two, i32 %ecx, 2
  %exists = icmp ule i32 %leaf, %highest
  %result = select i1 %exists, [3 x i32] %three, [3 x i32] zeroinitializer
  ret [3 x i32] %result
}

define internal i32 @savedState(i32 %features) {
  %flag = and i32 %features, ${OSXSAVE}
  %isEnabled = icmp ne i32 %flag, 0
  br i1 %isEnabled, label %ask, label %none
ask:
  %halves = call { i32, i32 } asm sideeffect "xgetbv", "={ax},={dx},{cx}"(i32 0)
  %low = extractvalue { i32, i32 } %halves, 0
  ret i32 %low
none:
  ret i32 0
}

define internal i1 @hasAll(i32 %word, i32 %bits) {
  %present = and i32 %word, %bits
  %all = icmp eq i32 %present, %bits
  ret i1 %all
}`;

/** Each names a register that the checks read. Leaf 7 gives zeros for a sub-leaf that it lacks. */
const WORDS: Readonly<Record<CpuidWord, readonly [leaf: number, subleaf: number, register: number]>> = {
  "1.ecx": [1, 0, 2],
  "7.0.ebx": [7, 0, 1],
  "7.0.ecx": [7, 0, 2],
  "7.1.eax": [7, 1, 0],
  "80000001.ecx": [FIRST_EXTENDED_LEAF + 1, 0, 2],
};

const readWords = Object.entries(WORDS).flatMap(([word, [leaf, subleaf, register]]) => [
  `%leaf.${word} = ${cpuid(leaf, subleaf)}`,
  `%word.${word} = extractvalue [3 x i32] %leaf.${word}, ${register}`,
]);

/** Returns the level below unless this one is supported. */
function checkLevel({ adds, savedState = 0 }: CpuLevel, position: number): string[] {
  const lines = [`%has.${position}.0 = call i1 @hasAll(i32 %saved, i32 ${savedState})`];
  const features = Object.entries(adds);
  for (const [index, [name, [word, bit]]] of features.entries()) {
    lines.push(`%${name} = call i1 @hasAll(i32 %word.${word}, i32 ${hex(2 ** bit)})`);
    lines.push(`%has.${position}.${index + 1} = and i1 %has.${position}.${index}, %${name}`);
  }
  return [
    ...lines,
    `br i1 %has.${position}.${features.length}, label %reaches.${position}, label %below.${position}`,
    `below.${position}:`,
    `ret i32 ${position - 1}`,
    `reaches.${position}:`,
  ];
}

export function levelSource(architecture: Architecture): string {
  if (architecture !== "x64") return "define i32 @tilec_cpu_level() {\n  ret i32 0\n}\n";
  const [, ...higher] = levelsOf(architecture);
  const body = [
    ...readWords,
    "%saved = call i32 @savedState(i32 %word.1.ecx)",
    ...higher.flatMap((level, index) => checkLevel(level, index + 1)),
    `ret i32 ${higher.length}`,
  ];
  return `${PROBES}\n\ndefine i32 @tilec_cpu_level() {\n  ${body.join("\n  ")}\n}\n`;
}
