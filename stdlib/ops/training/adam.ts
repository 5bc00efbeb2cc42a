/** One step of Adam (Kingma and Ba) or of AdamW (Loshchilov and Hutter), for all of a model's tensors. */
import { f32, f64, type DType, type Element } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { isArray, show, showList } from "../../../runtime/checks.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import * as t from "../../lang.js";
import { BOOLEAN, type Checks, type NumberRule } from "../../registry/checks.js";
import type { Context } from "../../registry/context.js";
import { defineOperator, type Operator } from "../../registry/operator.js";
import type { WithCalls } from "../../registry/result-types.js";
import { checkUpdates, launchesOf, ListBlock, listBlocks, type Access, type Entry } from "../shared/lists.js";
import { assign } from "../shared/plain.js";

/** A number, or a tensor of one element, which the kernel reads. */
type Setting = number | Tensor;

/** The options of `adamStep`. Each tensor that stands for a number has one element, and is read on the device. */
export interface AdamOptions {
  /** The number of this step, from 1, for the correction of the moments' bias. */
  readonly step: number | Tensor<Element>;
  /** By default 0.001. */
  readonly learningRate?: number | Tensor;
  /** How much of the first and of the second moment each step keeps. By default 0.9 and 0.999. */
  readonly betas?: readonly [number, number];
  /** What is added to the root of the second moment. By default 1e-8. */
  readonly epsilon?: number;
  /** This many times a parameter is added to its gradient, unless `decoupled` is set. By default 0. */
  readonly weightDecay?: number;
  /** Makes it AdamW: each parameter is first multiplied by `1 - learningRate * weightDecay`. */
  readonly decoupled?: boolean;
  /** What each gradient is multiplied by first, to undo a loss scale or to clip. The gradients are not changed. */
  readonly gradientScale?: number | Tensor;
  /** Unless its element is 0 or false, nothing changes, as after gradients that overflowed. */
  readonly skip?: Tensor<Element>;
  /** Wider copies of the parameters. The step updates the copy, and rounds it into the parameter. */
  readonly masters?: readonly (Tensor | undefined)[];
  /** Makes it AMSGrad: these keep the greatest second moments so far, which the step then divides by. */
  readonly maxSecondMoments?: readonly Tensor[];
}

/** A checked call of `adamStep`, as an implementation gets it. */
export interface AdamCall {
  /** The parameters, to update in place. */
  readonly out: readonly Tensor[];
  /** A parameter with no gradient is left alone, and so are its moments. */
  readonly gradients: readonly (Tensor | undefined)[];
  /** The running means of the gradients, to update in place. */
  readonly firstMoments: readonly Tensor[];
  /** The running means of their squares, to update in place. */
  readonly secondMoments: readonly Tensor[];
  /** The wider copies of those parameters that have one. */
  readonly masters: readonly (Tensor | undefined)[] | undefined;
  /** The greatest second moments so far, for AMSGrad. */
  readonly maxSecondMoments: readonly Tensor[] | undefined;
  /** The number of this step, or a vector of one element that holds it. So are the next three. */
  readonly step: number | Tensor;
  /** The length of a step. */
  readonly learningRate: number | Tensor;
  /** What each gradient is multiplied by. */
  readonly gradientScale: number | Tensor;
  /** Nothing is to change unless this is 0. */
  readonly skip: Tensor | undefined;
  /** How much of the first and of the second moment each step keeps. */
  readonly betas: readonly [number, number];
  /** What is added to the root of the second moment. */
  readonly epsilon: number;
  /** The strength of the decay, in either form. */
  readonly weightDecay: number;
  /** Whether the decay shrinks the parameter itself, as in AdamW. */
  readonly decoupled: boolean;
}

/** A moment's factor in three forms, since in `f32` the others could not be had from it precisely. */
interface Beta {
  readonly kept: number;
  readonly added: number;
  readonly logarithm: number;
}

/** What the kernel gets at run time, so that no value of it compiles again. */
interface Settings extends Pick<AdamCall, "step" | "learningRate" | "gradientScale" | "skip" | "epsilon"> {
  readonly betas: readonly Beta[];
  readonly coupledDecay: number;
  readonly decoupledDecay: number;
}

const adamKernel = kernel(
  (
    parameters: Tensor[],
    gradients: Tensor[],
    firstMoments: Tensor[],
    secondMoments: Tensor[],
    masters: Tensor[] | undefined,
    maxSecondMoments: Tensor[] | undefined,
    settings: Settings,
    { BLOCK = 2048 },
  ) => {
    const { betas, epsilon, coupledDecay, decoupledDecay, skip } = settings;
    const float = t.dtypeOf(epsilon);
    if (skip && t.cast(t.load(skip, [0], []), float) !== 0) return;
    const block = new ListBlock(parameters, BLOCK);
    const [parameter, gradientTensor, firstMoment, secondMoment] = [
      parameters,
      gradients,
      firstMoments,
      secondMoments,
    ].map((list) => list[block.position]);
    const [master, maxSecondMoment] = [masters, maxSecondMoments].map((list) => list && list[block.position]);

    const valueOf = (x: Setting): number => (typeof x === "number" ? x : t.cast(t.load(x, [0], []), float));
    const [step, rate, scale] = [settings.step, settings.learningRate, settings.gradientScale].map(valueOf);
    const [firstCorrection, secondCorrection] = betas.map(({ logarithm }) => -Math.expm1(step * logarithm));
    const stepSize = rate / firstCorrection;
    const rootCorrection = 1 / Math.sqrt(secondCorrection);

    block.forEachTile(({ load, store }) => {
      const read = (x: Tensor): number => t.cast(load(x), float);
      const [old, given, oldFirst, oldSecond] = [master ?? parameter, gradientTensor, firstMoment, secondMoment].map(
        read,
      );
      const gradient = coupledDecay === 0 ? given * scale : given * scale + coupledDecay * old;
      const first = betas[0].kept * oldFirst + betas[0].added * gradient;
      const second = betas[1].kept * oldSecond + betas[1].added * gradient * gradient;
      const spread = maxSecondMoment ? Math.max(read(maxSecondMoment), second) : second;
      const direction = first / (Math.sqrt(spread) * rootCorrection + epsilon);
      const updated = old * (1 - rate * decoupledDecay) - stepSize * direction;
      store(parameter, updated);
      store(firstMoment, first);
      store(secondMoment, second);
      if (master) store(master, updated);
      if (maxSecondMoment) store(maxSecondMoment, spread);
    });
  },
  { name: "adam_step" },
);

/** Those that have a gradient, with their tensors in the order of the kernel's parameters. */
function entriesOf(call: AdamCall): Entry[] {
  const lists = [call.gradients, call.firstMoments, call.secondMoments, call.masters, call.maxSecondMoments];
  const entries = call.out.map((parameter, i): Entry => [parameter, ...lists.map((list) => list?.[i])]);
  return entries.filter(([, gradient]) => gradient);
}

function settingsOf(call: AdamCall, float: DType<number>): Settings {
  const pinned = (x: Setting): Setting => (isTensor(x) ? x : float(x as number));
  return {
    step: pinned(call.step),
    learningRate: pinned(call.learningRate),
    gradientScale: pinned(call.gradientScale),
    skip: call.skip,
    epsilon: float(call.epsilon),
    betas: call.betas.map((beta) => ({ kept: float(beta), added: float(1 - beta), logarithm: float(Math.log(beta)) })),
    coupledDecay: float(call.decoupled ? 0 : call.weightDecay),
    decoupledDecay: float(call.decoupled ? call.weightDecay : 0),
  };
}

const GPU_SPACE = { BLOCK: [512, 1024, 2048], warps: [4, 8] };

function launchAdam(call: AdamCall, context: Context): void {
  for (const lists of launchesOf(entriesOf(call))) {
    const [parameters, gradients, firstMoments, secondMoments, masters, maxSecondMoments] =
      lists as readonly Tensor[][];
    const isDouble = lists.some((list) => list?.[0].dtype === f64);
    const settings = settingsOf(call, isDouble ? f64 : f32);
    // The elements of strided views each need an address of their own.
    const isHeavy = isDouble || parameters[0].shape.length > 1;
    context.launch(
      adamKernel,
      ({ BLOCK }) => listBlocks(parameters, BLOCK),
      [parameters, gradients, firstMoments, secondMoments, masters, maxSecondMoments, settings],
      {
        tiling: { BLOCK: context.deviceType === "cpu" ? 2048 : isHeavy ? 256 : 1024, warps: 4 },
        space: { cpu: { BLOCK: [1024, 8192] }, gpu: GPU_SPACE },
      },
    );
  }
}

function stepPlainly(call: AdamCall): void {
  const { betas, epsilon, weightDecay, decoupled } = call;
  const numbersOf = (x: Tensor | undefined): number[] => (x ? Array.from(x.toArray(), Number) : []);
  const valueOf = (x: Setting): number => (typeof x === "number" ? x : numbersOf(x)[0]);
  if (valueOf(call.skip ?? 0) !== 0) return;
  const [step, rate, scale] = [call.step, call.learningRate, call.gradientScale].map(valueOf);
  for (const [parameter, gradient, firstMoment, secondMoment, master, maxSecondMoment] of entriesOf(call)) {
    const [values, gradients, first, second, greatest] = [
      master ?? parameter,
      gradient,
      firstMoment,
      secondMoment,
      maxSecondMoment,
    ].map(numbersOf);
    values.forEach((old, i) => {
      const slope = gradients[i] * scale + (decoupled || weightDecay === 0 ? 0 : weightDecay * old);
      first[i] = betas[0] * first[i] + (1 - betas[0]) * slope;
      second[i] = betas[1] * second[i] + (1 - betas[1]) * slope ** 2;
      greatest[i] = maxSecondMoment ? Math.max(greatest[i], second[i]) : second[i];
      const direction = first[i] / (1 - betas[0] ** step) / (Math.sqrt(greatest[i] / (1 - betas[1] ** step)) + epsilon);
      values[i] = old * (decoupled ? 1 - rate * weightDecay : 1) - rate * direction;
    });
    const results = [values, values, first, second, greatest];
    [parameter, master, firstMoment, secondMoment, maxSecondMoment].forEach((x, i) => x && assign(x, results[i]));
  }
}

function checkBetas(check: Checks, betas: unknown): [number, number] {
  if (!isArray(betas) || betas.length !== 2) check.fail("bad-option", `needs a pair as betas, not ${show(betas)}`);
  const [first, second] = [0, 1].map((i) => check.number(`betas[${i}]`, betas[i], { min: 0, max: 1 }));
  if (first === 1 || second === 1) check.fail("bad-option", `needs betas below 1, not ${showList([first, second])}`);
  return [first, second];
}

const OPTION_NAMES = [
  "step",
  "learningRate",
  "betas",
  "epsilon",
  "weightDecay",
  "decoupled",
  "gradientScale",
  "skip",
  "masters",
  "maxSecondMoments",
] as const;

function checkAdam(
  check: Checks,
  parameters: readonly Tensor[],
  gradients: readonly (Tensor | undefined)[],
  firstMoments: readonly Tensor[],
  secondMoments: readonly Tensor[],
  options: AdamOptions,
): AdamCall {
  const { masters, maxSecondMoments } = check.options(options, OPTION_NAMES);
  const optional = Object.entries({ masters, maxSecondMoments }).filter(([, list]) => list !== undefined);
  const accesses: Access[] = [];
  for (const [name, list] of [...Object.entries({ parameters, gradients, firstMoments, secondMoments }), ...optional]) {
    if (!isArray(list)) check.fail("bad-argument", `takes a list of tensors as ${name}, but got ${show(list)}`);
    if (list.length !== parameters.length) {
      check.fail("bad-argument", `has ${parameters.length} parameters, but ${list.length} ${name}`);
    }
    for (const [i, given] of list.entries()) {
      if (given === undefined && (name === "gradients" || name === "masters")) continue;
      const shape = name === "parameters" ? undefined : parameters[i].shape;
      const tensor = check.input(`${name}[${i}]`, given, { shape, dtype: "float" });
      accesses.push({ name: `${name}[${i}]`, tensor, isWritten: name !== "gradients" });
    }
  }

  function single(name: string, given: unknown): Tensor {
    const tensor = check.input(name, given);
    if (tensor.size !== 1) {
      check.fail("shape-mismatch", `needs ${name} to have one element, but it is ${showList(tensor.shape)}`);
    }
    accesses.push({ name, tensor, isWritten: false });
    return tensor.reshape([1]);
  }
  const setting = (name: string, given: unknown, rule?: NumberRule): Setting =>
    isTensor(given) ? single(name, given) : check.number(name, given, rule);

  const call: AdamCall = {
    out: parameters,
    gradients,
    firstMoments,
    secondMoments,
    masters,
    maxSecondMoments,
    step: setting("step", options.step, { whole: true, min: 1 }),
    learningRate: setting("learningRate", options.learningRate ?? 1e-3, { min: 0 }),
    gradientScale: setting("gradientScale", options.gradientScale ?? 1),
    skip: options.skip === undefined ? undefined : single("skip", options.skip),
    betas: checkBetas(check, options.betas ?? [0.9, 0.999]),
    epsilon: check.number("epsilon", options.epsilon ?? 1e-8, { min: 0 }),
    weightDecay: check.number("weightDecay", options.weightDecay ?? 0, { min: 0 }),
    decoupled: check.oneOf("decoupled", options.decoupled ?? false, BOOLEAN),
  };
  checkUpdates(check, accesses);
  return call;
}

/** The arguments of `adamStep` that follow the parameters. */
type AfterParameters = [
  gradients: readonly (Tensor | undefined)[],
  firstMoments: readonly Tensor[],
  secondMoments: readonly Tensor[],
  options: AdamOptions,
];

/**
 * One step of `torch.optim.Adam` or, with `decoupled`, of `AdamW`. It updates the parameters and their moments in
 * place, and returns the list of parameters. The tensors at one position of the lists share a shape, and may have any
 * float dtypes. Both moments start as zeros.
 */
export const adamStep = defineOperator({
  name: "adamStep",
  mode: "training",
  check: checkAdam,
  reference: stepPlainly,
  implementations: [{ name: "lists", run: launchAdam }],
}) as WithCalls<
  Operator<[parameters: readonly Tensor[], ...AfterParameters], AdamCall>,
  <Parameters extends readonly Tensor[]>(parameters: Parameters, ...rest: AfterParameters) => Parameters
>;
