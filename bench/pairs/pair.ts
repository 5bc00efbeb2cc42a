/**
 * A pair is one algorithm written twice, for tilec and for Triton, with the same tiles, grid and arithmetic:
 *
 *     const problem = pair.create("small", device);
 *     launchTilec(problem, pair.tunings[0]);    // or launchTriton(build, tritonCall(problem, variant))
 *     problem.check();
 */
import { launch, type ArgumentsOf, type ConstantsOf, type Device, type Element, type Stream, type Tensor } from "tilec";
import { descriptor, type TritonArgument, type TritonCall } from "../triton/call.js";
import { checkOutput, type Expectation } from "./oracle.js";
import { TensorMaker } from "./tensors.js";

export const TARGETS = ["sm_80", "sm_90a", "sm_100a"] as const;
export type Target = (typeof TARGETS)[number];

export interface Tuning {
  readonly warps: number;
  readonly stages: number;
  /** Only for tilec. */
  readonly specialize?: boolean;
}

/** What a Triton programmer asks for by hand. */
export type Feature =
  /** Tensor descriptors that the host makes. */
  | "descriptors"
  /** Those that a specialised kernel makes itself, when it is given pointers. */
  | "device descriptors"
  /** The output stays a pointer, since a store through a descriptor takes shared memory. */
  | "pointer stores"
  | "warp_specialize"
  | "flatten"
  /** The epilogue stores half a tile at a time. */
  | "subtile"
  /** `num_stages` on a loop that has no product. */
  | "pipelined loads"
  /** The loop has no mask, which is right only for lengths that the tiles divide. */
  | "unmasked";

/** One way to write Triton's side. With no feature, it is the plain kernel on pointers. */
export type Form = readonly Feature[];

export interface Variant {
  readonly form: Form;
  readonly tuning: Tuning;
}

/** The small problem is for checking numbers, and the full one for timing. Both compile to the same code. */
export type Size = "small" | "full";

/** A descriptor of the tensor in a form that has descriptors, and otherwise its pointer. */
export type Tiled = (tensor: Tensor<Element>, block: readonly number[]) => TritonArgument;

interface Launch<F> {
  readonly grid: readonly number[];
  /** Of tilec's kernel. */
  readonly args: ArgumentsOf<F>;
  tritonArgs(tiled: Tiled, form: Form): readonly TritonArgument[];
  /** What each output must hold after one launch, computed in plain JavaScript. */
  expected(): readonly Expectation[];
  /** Of the matrix products, if there are any. */
  readonly flops?: number;
  /** What must cross the memory bus, if that is not each tensor once. */
  readonly bytes?: number;
}

interface Description<F> {
  /** With `_` for `-`, it is also the name of Triton's kernel. */
  readonly name: string;
  readonly summary: string;
  readonly kernel: F;
  /** Of tilec's kernel, if it takes its tiles as constants. */
  readonly constants?: Partial<ConstantsOf<F>>;
  /** The constants of Triton's kernel. */
  readonly tiles: Readonly<Record<string, number>>;
  /** The file in kernels/ that has Triton's kernel, if it is not named after the kernel. */
  readonly tritonFile?: string;
  /** The name of Triton's kernel in each of `forms`, if that is another function than the plain one. */
  readonly formsKernel?: string;
  /** Both sides may try each. The first is the one at which instructions are counted. */
  readonly tunings: readonly Tuning[];
  /** Those that Triton may try besides the plain one. */
  readonly forms?: readonly Form[];
  /** Both sides are written with one loop for the trips that need no mask, and another for the rest. */
  readonly splitsMaskedTrips?: boolean;
  /** By default all. */
  readonly targets?: readonly Target[];
}

interface Definition<F, Sizes> extends Description<F>, Readonly<Record<Size, Sizes>> {
  setUp(sizes: Sizes, make: TensorMaker): Launch<F>;
}

export interface Problem extends Omit<Launch<CallableFunction>, "expected"> {
  readonly pair: Pair;
  readonly bytes: number;
  /** Throws unless the outputs are what one launch should leave. It is too slow for a full problem. */
  check(): void;
  dispose(): void;
}

export interface Pair extends Description<CallableFunction> {
  /** The full problem's sizes, for a reader. */
  readonly fullSizes: string;
  /** New tensors, with the same content each time. */
  create(size: Size, device: Device): Problem;
}

export function definePair<F extends CallableFunction, Sizes extends Record<string, number>>(
  definition: Definition<F, Sizes>,
): Pair {
  const pair: Pair = {
    ...(definition as Description<CallableFunction>),
    fullSizes: Object.entries(definition.full)
      .map(([name, size]) => `${name} ${size}`)
      .join(", "),
    create(size, device) {
      const make = new TensorMaker(device);
      const { expected, ...rest } = definition.setUp(definition[size], make) as Launch<CallableFunction>;
      return {
        ...rest,
        pair,
        bytes: rest.bytes ?? make.bytes,
        check: () => expected().forEach((expectation, i) => checkOutput(expectation, `output ${i} of ${pair.name}`)),
        dispose: () => make.dispose(),
      };
    },
  };
  return pair;
}

export function runsOn(pair: Pair, target: string): boolean {
  return pair.targets?.some((each) => each === target) ?? true;
}

export function launchTilec({ pair, grid, args }: Problem, tuning: Tuning, stream?: Stream): void {
  launch(pair.kernel, grid, args, { constants: pair.constants, ...tuning, stream });
}

/** Triton adds the warps of the other roles itself, and on Hopper it specialises only a kernel of 4 warps. */
function specialisedTunings(tunings: readonly Tuning[], target: string): Tuning[] {
  const stageCounts = [...new Set(tunings.map(({ stages }) => stages))];
  const ofFourWarps = stageCounts.map((stages) => ({ warps: 4, stages }));
  return target === "sm_90a" ? ofFourWarps : [...ofFourWarps, ...tunings.filter(({ warps }) => warps !== 4)];
}

/** On Hopper, Triton splits a specialised kernel's tiles between two warpgroups, which a host's descriptor forbids. */
function formOn(target: string, form: Form): Form {
  if (target !== "sm_90a" || !form.includes("warp_specialize")) return form;
  return form.map((feature) => (feature === "descriptors" ? "device descriptors" : feature));
}

/** Each form that the target has the hardware for, at each tuning. The first is the plain form at the first tuning. */
export function tritonVariants({ forms = [], tunings }: Pair, target: string): Variant[] {
  const hasTma = Number(/\d+/.exec(target)?.[0]) >= 90;
  return [[], ...forms]
    .filter((form: Form) => hasTma || !form.includes("descriptors"))
    .flatMap((form: Form) => {
      const tried = form.includes("warp_specialize") ? specialisedTunings(tunings, target) : tunings;
      return tried.map((tuning) => ({ form: formOn(target, form), tuning }));
    });
}

export function describeTuning({ warps, stages, specialize }: Tuning): string {
  return `${warps}w ${stages}s${specialize === false ? ", no roles" : ""}`;
}

export function describeForm(form: Form): string {
  const hasDescriptors = form.includes("descriptors") || form.includes("device descriptors");
  return (hasDescriptors ? form : ["pointers", ...form]).join(", ");
}

export function describeVariant({ form, tuning }: Variant): string {
  return `${describeForm(form)}, ${describeTuning(tuning)}`;
}

export function tritonCall({ pair, grid, tritonArgs }: Problem, { form, tuning }: Variant): TritonCall {
  const name = pair.name.replaceAll("-", "_");
  return {
    file: `bench/pairs/kernels/${pair.tritonFile ?? `${name}.py`}`,
    kernel: (form.length > 0 && pair.formsKernel) || name,
    grid,
    args: tritonArgs(form.includes("descriptors") ? descriptor : (tensor) => tensor, form),
    keywords: {
      ...pair.tiles,
      ...(form.includes("warp_specialize") && { WARP_SPECIALIZE: true }),
      ...(form.includes("flatten") && { FLATTEN: true }),
      ...(form.includes("subtile") && { SUBTILE: true }),
      ...(form.includes("pipelined loads") && { STAGES: tuning.stages }),
      num_warps: tuning.warps,
      num_stages: tuning.stages,
    },
  };
}

/** For a loop of products whose operands are plain tiles. */
export const PRODUCT_FORMS: readonly Form[] = [["descriptors"], ["descriptors", "warp_specialize"]];

/** For a loop with no product, whose loads Triton pipelines only when `tl.range` asks it to. */
export const STREAMING_FORMS: readonly Form[] = [["pipelined loads"]];
