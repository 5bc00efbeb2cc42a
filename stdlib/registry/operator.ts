/** An operator: one function for users, behind which the registry chooses among implementations. */
import { TilecError } from "../../core/errors.js";
import { checkOptionNames, isArray, show } from "../../runtime/checks.js";
import type { Compilation } from "../../runtime/compile.js";
import type { Device } from "../../runtime/devices/device.js";
import { select } from "../../runtime/launch/launch.js";
import { Checker, type Checks } from "./checks.js";
import { choose, entryOf, noImplementation, objectionTo, packageOf, rankedEntries } from "./choice.js";
import type { Entry, Known, Request } from "./choice.js";
import { compileLaunches, inContext, launcherFor, machineOf, settingsOf } from "./context.js";
import type { Context, Launch, Machine } from "./context.js";
import { listTilings, type ListedTiling } from "./listed-tilings.js";
import type { Metadata, Mode } from "./metadata.js";
import type { PackageInfo } from "./packages/declaration.js";
import { addEntry, currentSettings } from "./scope.js";

/** The arguments of a call by name, checked, with the defaults filled in and the result allocated. */
export interface Call {
  /** What the operator returns. */
  readonly out: unknown;
}

/** One way to compute an operator, with the calls that it can take. */
export interface Implementation<C extends Call> extends Metadata {
  /** Decides what the metadata cannot express. It gives true if the call fits, or else the reason why not. */
  supports?(call: C, machine: Machine): true | string;
  /** Fills `call.out`. It is not called if the result has no elements. */
  run(call: C, context: Context): void;
}

/** Whether an implementation can take a call, and if not, the reason. */
export type Support = { readonly ok: true } | { readonly ok: false; readonly reason: string };

/** An implementation as the registry lists it. Its methods take the operator's own arguments. */
export interface ListedImplementation<Args extends unknown[], Result> extends Metadata {
  /** The kernel package that it comes from, if it comes from one. */
  readonly package?: PackageInfo;
  /** Whether it can take a call with these arguments. */
  supports(...args: Args): Support;
  /** Calls the operator with this implementation and no other. It throws if that does not fit. */
  run(...args: Args): Result;
  /** The tilings that its kernels can take for these arguments. Nothing is launched. */
  tilings(...args: Args): ListedTiling<Args, Result>[];
}

/** A function on tensors that checks its arguments, and runs the implementation that fits them best. */
export interface Operator<Args extends unknown[], C extends Call> {
  (...args: Args): C["out"];
  /** What logs and errors call the operator. */
  readonly name: string;
  /** The same result from plain JavaScript in double precision: the definition, to test against. */
  reference(...args: Args): C["out"];
  /** In order of preference. With arguments, only those that fit them. */
  implementations(...args: Args | []): ListedImplementation<Args, C["out"]>[];
  /** Adds an implementation to the current scope, and gives the function that takes it out again. */
  register(implementation: Implementation<C>): () => void;
  /** The kernels that this call would launch on `target`. The tensors may be on any device, and are not touched. */
  compile(target: string, ...args: Args): Compilation[];
}

/** What an implementation of an operator is given, as in `CallOf<typeof softmax>`. */
export type CallOf<O> = O extends { register(implementation: Implementation<infer C>): unknown } ? C : never;

/** The parts that `defineOperator` makes an operator of. */
export interface OperatorDefinition<Args extends unknown[], C extends Call> {
  /** What logs and errors call the operator. */
  readonly name: string;
  /** Fixes the mode, whatever the scope says. */
  readonly mode?: Mode;
  /** Validates a user's arguments, and gives the call that the reference and the implementations get. */
  check(check: Checks, ...args: Args): C;
  /**
   * The same call on views of the ranks that the reference and the implementations take, such as matrices in place of
   * vectors. The caller still gets the `out` of `check`.
   */
  canonical?(call: NoInfer<C>): NoInfer<C>;
  /**
   * Names the parts of this call that an implementation may not know of, such as options that came after it was
   * written. One that is registered, or comes from a package, gets the call only if its `extras` have them all.
   */
  extras?(call: NoInfer<C>): readonly string[];
  /** Fills `call.out` in plain JavaScript. This defines what every implementation must compute. */
  reference(call: NoInfer<C>): void;
  /** The built-in implementations. Of those that fit and are equally specific, the first is chosen. */
  readonly implementations: readonly Implementation<NoInfer<C>>[];
}

function checkDefinition(definition: OperatorDefinition<never, never>): void {
  checkOptionNames("defineOperator", definition, [
    "name",
    "mode",
    "check",
    "canonical",
    "extras",
    "reference",
    "implementations",
  ]);
  const { name, check, reference, implementations } = definition;
  const hasFunctions = typeof check === "function" && typeof reference === "function";
  if (typeof name === "string" && hasFunctions && isArray(implementations)) return;
  throw new TilecError("bad-argument", `${show(definition)} does not define an operator`, {
    hint: "it needs a name, the functions check and reference, and a list of implementations",
  });
}

/**
 * To packages and mappings, a name means the first operator that was defined with it. So a package's `softmax` never
 * gets the calls of a program's own operator of that name, which may have other fields.
 */
const operatorsByName = new Map<string, object>();

export const operatorNamed = (name: string): Operator<unknown[], Call> | undefined =>
  operatorsByName.get(name) as Operator<unknown[], Call> | undefined;

/** Checks a launch, and does not make it. */
const checkLaunch: Launch = (kernel, grid, args, setup) => void select(kernel, grid, args, settingsOf(setup));

const skipLaunch: Launch = () => undefined;

/** Makes an operator from a check of its arguments, a reference in plain JavaScript, and its implementations. */
export function defineOperator<Args extends unknown[], C extends Call>(
  definition: OperatorDefinition<Args, C>,
): Operator<Args, C> {
  checkDefinition(definition as OperatorDefinition<never, never>);
  const { name } = definition;
  const builtIn = definition.implementations.map((implementation) => entryOf(implementation));

  type Candidate = Entry<Implementation<C>>;
  type Checked = { call: C; result: C["out"]; checker: Checker };

  function checked(args: Args): Checked {
    const checker = new Checker(name);
    const given = definition.check(checker, ...args);
    return { call: definition.canonical?.(given) ?? given, result: given.out, checker };
  }

  const requestFor = (call: C, machine: Machine, device: Device | undefined): Request<Implementation<C>> => ({
    name,
    target: machine.target,
    mode: definition.mode ?? currentSettings().mode ?? "inference",
    device,
    holder: call,
    extrasFor: (entry) => (builtIn.includes(entry) ? [] : (definition.extras?.(call) ?? [])),
    ask: (implementation) => (implementation.supports ? implementation.supports(call, machine) : true),
  });

  const entriesFor = (request?: Request<Implementation<C>>): Candidate[] =>
    rankedEntries(known, currentSettings(), request);

  /** With `only`, that is the one candidate. With no device, the context only compiles. */
  function dispatch({ call, checker }: Checked, context: Context, device?: Device, only?: Candidate): void {
    const request = requestFor(call, context, device);
    // Only a run shows whether a package's compiled kernels fit, so such an implementation runs as it is chosen.
    request.attempt = ({ implementation, packaged }) =>
      checker.hasWork
        ? packaged?.attempt(() => implementation.run(call, context), !checker.isInPlace).reason
        : undefined;
    const { chosen, choice } = choose(only ? [only] : entriesFor(request), request, currentSettings());
    if (!chosen) throw noImplementation(choice);
    if (checker.hasWork && !chosen.packaged) chosen.implementation.run(call, context);
  }

  function run(args: Args, only?: Candidate): C["out"] {
    const given = checked(args);
    const { device } = given.checker;
    const machine = machineOf(device);
    const perform = launcherFor(machine, currentSettings());
    inContext(machine, device, perform, (context) => dispatch(given, context, device, only));
    return given.result;
  }

  /** A request that computes nothing. A bundle's launches are checked, unless a stray one could change an input. */
  function inquiry(args: Args): Request<Implementation<C>> {
    const { call, checker } = checked(args);
    const { device, hasWork, isInPlace } = checker;
    const machine = machineOf(device);
    const attempt = ({ implementation, packaged }: Candidate): string | undefined => {
      if (!packaged?.isBundle || !hasWork || isInPlace) return undefined;
      const rehearse = () => inContext(machine, device, checkLaunch, (context) => implementation.run(call, context));
      return packaged.attempt(rehearse, true).reason;
    };
    return { ...requestFor(call, machine, device), attempt };
  }

  /** Makes every choice of a call, and no launch. Gives whether the implementation fits. */
  function rehearse(args: Args, entry: Candidate): boolean {
    const { call, checker } = checked(args);
    const machine = machineOf(checker.device);
    if (objectionTo(entry, requestFor(call, machine, checker.device)) !== undefined) return false;
    if (checker.hasWork)
      inContext(machine, checker.device, skipLaunch, (context) => entry.implementation.run(call, context));
    return true;
  }

  const listed = (entry: Candidate): ListedImplementation<Args, C["out"]> => ({
    ...entry.implementation,
    ...packageOf(entry),
    supports(...args) {
      const reason = objectionTo(entry, inquiry(args));
      return reason === undefined ? { ok: true } : { ok: false, reason };
    },
    run: (...args) => run(args, entry),
    tilings: (...args) =>
      listTilings(
        () => rehearse(args, entry),
        (...others) => run(others, entry),
      ),
  });

  const methods: Omit<Operator<Args, C>, "name"> = {
    reference(...args) {
      const { call, result, checker } = checked(args);
      if (checker.hasWork) definition.reference(call);
      return result;
    },
    implementations(...args) {
      const request = args.length > 0 ? inquiry(args as Args) : undefined;
      const fitting = entriesFor(request).filter((entry) => !request || objectionTo(entry, request) === undefined);
      return fitting.map(listed);
    },
    register: (implementation) => addEntry(operator, entryOf(implementation)),
    compile(target, ...args) {
      const given = checked(args);
      return compileLaunches(target, given.checker.device, (context) => dispatch(given, context));
    },
  };
  const operator: Operator<Args, C> = Object.assign((...args: Args) => run(args), methods);
  const isFirst = !operatorsByName.has(name);
  if (isFirst) operatorsByName.set(name, operator);
  const known: Known<Implementation<C>> = {
    kind: "operators",
    subject: operator,
    name: isFirst ? name : undefined,
    builtIn,
  };
  return Object.defineProperty(operator, "name", { value: name });
}
