/** From a file and the flags that `compile` and `inspect` share, to kernels that are ready to be traced. */
import { Console } from "node:console";
import { isDeepStrictEqual } from "node:util";
import { constantNames, defaultConstants, isOptionOf, trace, type Constants } from "../../compiler/frontend/index.js";
import type { TileProgram } from "../../compiler/ir/tile.js";
import { definitionOf } from "../../compiler/api/kernel.js";
import { checkKernelOptions } from "../../compiler/api/options.js";
import type { KernelOptions, Signature } from "../../compiler/signature.js";
import { DTYPE_NAMES, isDTypeName, type DTypeName } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { openUserModule } from "../loader/index.js";
import { readAnnotations, type Annotations } from "./annotations.js";
import { effectiveAssumptions, type Assumptions } from "./assumptions.js";
import { parseDefines } from "./defines.js";
import { exportedKernels, qualifiedName, selectKernels, type ExportedKernel } from "./discover.js";
import type { KernelParameter } from "./parameter.js";
import { parametersOf, signatureOf } from "./signature.js";

export interface KernelFlags extends Assumptions, Pick<KernelOptions, "warps" | "stages" | "fastMath"> {
  readonly kernel?: string;
  readonly signature?: string;
  readonly dtype?: readonly string[];
  readonly define?: readonly string[];
  readonly aligned: boolean;
}

export interface Job extends ExportedKernel {
  readonly file: string;
  /** Set if `--dtype` has made several jobs of the kernel. */
  readonly variant?: DTypeName;
  readonly parameters: readonly KernelParameter[];
  readonly assumptions: Assumptions;
  readonly signature: Signature;
  /** Only those that were given. */
  readonly constants: Constants;
  /** The kernel's own, with those that were given on top. */
  readonly options: KernelOptions;
}

/** Standard output is for the code, so what the file prints as it loads goes to standard error. */
async function withConsoleOnStderr<Result>(work: () => Promise<Result>): Promise<Result> {
  const original = globalThis.console;
  globalThis.console = new Console(process.stderr);
  try {
    return await work();
  } finally {
    globalThis.console = original;
  }
}

function checkDtype(name: string): DTypeName {
  if (isDTypeName(name)) return name;
  throw new TilecError("bad-dtype", `"${name}" in --dtype is not a dtype`, {
    hint: `the dtypes are ${DTYPE_NAMES.join(", ")}`,
  });
}

/** One for each dtype of `--dtype`, or only one if the kernel leaves no dtype open. */
function variantsOf(
  kernel: ExportedKernel,
  annotations: Annotations,
  { signature, dtype }: KernelFlags,
): Pick<Job, "variant" | "parameters">[] {
  const dtypes = dtype ? [...new Set(dtype)].map(checkDtype) : [undefined];
  const variants = dtypes.map((variant) => ({
    variant,
    parameters: parametersOf(kernel, annotations, signature, variant),
  }));
  const [{ parameters }] = variants;
  return variants.every((other) => isDeepStrictEqual(other.parameters, parameters)) ? [{ parameters }] : variants;
}

/** Tells a job from every other of its file. */
export const jobName = (job: Job): string => qualifiedName(job) + (job.variant ? `.${job.variant}` : "");

export async function loadJobs(file: string, flags: KernelFlags): Promise<Job[]> {
  const module = openUserModule(file);
  const annotations = readAnnotations(module.path);
  const exports = await withConsoleOnStderr(module.load);
  const kernels = selectKernels(file, exportedKernels(file, exports), flags.kernel);

  const defines = Object.entries(parseDefines(flags.define ?? [], exports));
  const { warps, stages, fastMath } = flags;
  const isOption = ([name]: [string, unknown]) => kernels.every(({ kernel }) => isOptionOf(definitionOf(kernel), name));
  const overrides = {
    ...checkKernelOptions({ warps, stages, fastMath }),
    ...checkKernelOptions(Object.fromEntries(defines.filter(isOption))),
  };
  const given = defines.filter((define) => !isOption(define));
  const assumptions = effectiveAssumptions(flags);

  const typed = kernels.flatMap((kernel) =>
    variantsOf(kernel, annotations, flags).map(({ variant, parameters }) => ({
      kernel: { ...kernel, variant },
      parameters,
      signature: signatureOf(parameters, assumptions),
    })),
  );
  if (flags.dtype && new Set(flags.dtype).size > 1 && typed.length === kernels.length) {
    throw new TilecError("bad-signature", "--dtype changes nothing, since every tensor has a dtype already", {
      hint: "leave it open with a type parameter, as in kernel(<T extends Tile>(x: Tensor<T, 2>) => { ... })",
    });
  }
  const takes = ({ kernel, signature }: (typeof typed)[number], constant: string): boolean =>
    constantNames(definitionOf(kernel.kernel), signature.args).includes(constant);

  return typed.map((each) => {
    const { kernel, parameters, signature } = each;
    // A constant is for the kernels that have it. If none has, each is left to refuse it.
    const isFor = ([name]: [string, unknown]) => takes(each, name) || !typed.some((other) => takes(other, name));
    const constants = Object.fromEntries(given.filter(isFor));
    const options = { ...definitionOf(kernel.kernel).options, name: kernel.name, ...overrides };
    return {
      ...kernel,
      file,
      parameters,
      assumptions,
      signature,
      constants,
      options,
    };
  });
}

export function traceJob({ kernel, signature, constants, options }: Job): TileProgram {
  return trace(definitionOf(kernel), { signature, constants, options });
}

/** The given constants, and the defaults of the rest. */
export function allConstants({ kernel, constants, signature }: Job): Constants {
  return { ...defaultConstants(definitionOf(kernel), constants, signature.args), ...constants };
}
