/** A generated program of `tilec/arch` with its launch, as plain data, and how to run it on a device. */
import { kernel, type KernelOptions } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";
import { dtypeNamed } from "../../../compiler/api/dtypes.js";
import type { DTypeName } from "../../../core/dtypes.js";
import { valuesIn, type TestDevice } from "../../conformance/device.js";
import type { Results } from "../sample.js";
import { linesOf, type Statement } from "../statements.js";

export const ARCH_FEATURES = [
  ...["tile kernel", "role", "thread kernel", "asThreads", "loop"],
  ...["load", "store", "reduction", "gather", "scatter", "prefetch", "reload", "burst", "fence"],
  ...["element offset", "selected view", "sliced view", "list", "ragged rows", "own map"],
  ...["swizzle", "odd extent", "buffer slice", "reshape", "alias", "transpose"],
  ...["multicast", "remote load", "remote store", "asynchronous remote store", "copy to a block"],
] as const;

export type ArchFeature = (typeof ARCH_FEATURES)[number];

/** At the thread level, this thread takes every step. */
export const ISSUER = 7;

export interface Matrix {
  readonly dtype: DTypeName;
  readonly shape: readonly number[];
  readonly values: readonly number[];
  /** The kernel sees only so many elements of each row. */
  readonly columns?: number;
}

export interface ArchProgram {
  readonly kind: "arch";
  readonly seed: number;
  readonly dtype: DTypeName;
  readonly blocks: number;
  readonly options: KernelOptions;
  /** Several tensors make a list. */
  readonly parameters: Readonly<Record<string, readonly Matrix[]>>;
  /** Each statement leaves nothing in flight, so any may be dropped. These lines go around them. */
  readonly opening: readonly string[];
  readonly statements: readonly Statement[];
  readonly closing: readonly string[];
  readonly features: readonly ArchFeature[];
}

export function bodyOf({ opening, statements, closing }: ArchProgram): string {
  return [...opening, ...linesOf(statements), ...closing].join("\n").replace(/^/gm, "  ");
}

/** The parameters that the body names. */
export function parametersOf(program: ArchProgram): [name: string, tensors: readonly Matrix[]][] {
  const words = new Set(bodyOf(program).split(/\W+/));
  return Object.entries(program.parameters).filter(([name]) => words.has(name));
}

export const namesOf = (program: ArchProgram): string =>
  parametersOf(program)
    .map(([name]) => name)
    .join(", ");

const sourceOf = (program: ArchProgram): string => `(${namesOf(program)}) => {\n${bodyOf(program)}\n}`;

/** The numbers that steer the kernel are shown, and its data are not. */
function describeMatrix(name: string, { dtype, shape, values, columns }: Matrix): string {
  const steering = /^(numbers|rows)/.test(name) ? ` = ${values.join()}` : "";
  return `${dtype}[${shape.join(", ")}]${columns ? `, ${columns} columns of it` : ""}${steering}`;
}

export function describeArch(program: ArchProgram): string {
  const { seed, dtype, blocks, options } = program;
  const tensors = parametersOf(program).map(
    ([name, all]) => `// ${name}: ${all.map((each) => describeMatrix(name, each)).join("; ")}`,
  );
  const launch = `// seed ${seed}: ${blocks} blocks, ${JSON.stringify(options)}, T = ${dtype}`;
  return [launch, ...tensors, sourceOf(program)].join("\n");
}

/** A program that runs again is not compiled again. */
const kernels = new WeakMap<ArchProgram, ReturnType<typeof kernel>>();

export function kernelOf(program: ArchProgram): ReturnType<typeof kernel> {
  if (!kernels.has(program)) {
    const fn = new Function("t", "arch", "T", `return ${sourceOf(program)}`)(t, arch, dtypeNamed(program.dtype));
    kernels.set(program, kernel(fn, program.options));
  }
  return kernels.get(program)!;
}

/** The contents of every tensor afterwards. */
export function launchArch(program: ArchProgram, device: TestDevice): Results {
  const memories = new Map<string, ReturnType<TestDevice["tensor"]>>();
  const args = parametersOf(program).map(([name, all]) => {
    const views = all.map(({ dtype, shape, values, columns }, i) => {
      const memory = device.tensor(dtype, shape, values);
      memories.set(`${name}[${i}]`, memory);
      return columns ? memory.slice(shape.length - 1, 0, columns) : memory;
    });
    return views.length > 1 ? views : views[0];
  });
  try {
    device.launch(kernelOf(program), [program.blocks], args);
    return new Map([...memories].map(([name, memory]) => [name, valuesIn(memory as any).map(Number)]));
  } finally {
    for (const memory of memories.values()) memory.dispose();
  }
}
