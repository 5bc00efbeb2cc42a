/** An operator: one function for users, behind which the registry chooses among implementations. */
import { TilecError } from "../../core/errors.js";
import { checkOptionNames, isArray, show } from "../../runtime/checks.js";
import type { Compilation } from "../../runtime/compile.js";
import { Checker, type Checks } from "./checks.js";
import { choose, entryOf, noImplementation, objectionTo, rankedEntries, type Entry, type Request } from "./choice.js";
import { compileLaunches, inContext, launcherFor, machineOf, type Context, type Machine } from "./context.js";
import type { Metadata, Mode } from "./metadata.js";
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
  /** Whether it can take a call with these arguments. */
  supports(...args: Args): Support;
  /** Calls the operator with this implementation and no other. It throws if that does not fit. */
  run(...args: Args): Result;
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

/** Makes an operator from a check of its arguments, a reference in plain JavaScript, and its implementations. */
export function defineOperator<Args extends unknown[], C extends Call>(
  definition: OperatorDefinition<Args, C>,
): Operator<Args, C> {
  checkDefinition(definition as OperatorDefinition<never, never>);
  const { name } = definition;
  const builtIn = definition.implementations.map(entryOf);

  function checked(args: Args): { call: C; result: C["out"]; checker: Checker } {
    const checker = new Checker(name);
    const given = definition.check(checker, ...args);
    return { call: definition.canonical?.(given) ?? given, result: given.out, checker };
  }

  const requestFor = (call: C, machine: Machine): Request<Implementation<C>> => ({
    name,
    target: machine.target,
    mode: definition.mode ?? currentSettings().mode ?? "inference",
    holder: call,
    ask: (implementation) => (implementation.supports ? implementation.supports(call, machine) : true),
  });

  function dispatch(entries: readonly Entry<Implementation<C>>[], call: C, checker: Checker, context: Context): void {
    const { chosen, choice } = choose(entries, requestFor(call, context), currentSettings());
    if (!chosen) throw noImplementation(choice);
    if (checker.hasWork) chosen.run(call, context);
  }

  function run(entries: readonly Entry<Implementation<C>>[], args: Args): C["out"] {
    const { call, result, checker } = checked(args);
    const machine = machineOf(checker.device);
    const perform = launcherFor(machine, currentSettings());
    inContext(machine, checker.device, perform, (context) => dispatch(entries, call, checker, context));
    return result;
  }

  function objections(args: Args): (entry: Entry<Implementation<C>>) => string | undefined {
    const { call, checker } = checked(args);
    return (entry) => objectionTo(entry, requestFor(call, machineOf(checker.device)));
  }

  const listed = (entry: Entry<Implementation<C>>): ListedImplementation<Args, C["out"]> => ({
    ...entry.implementation,
    supports(...args) {
      const reason = objections(args)(entry);
      return reason === undefined ? { ok: true } : { ok: false, reason };
    },
    run: (...args) => run([entry], args),
  });

  const entries = (): Entry<Implementation<C>>[] => rankedEntries(operator, builtIn);
  const methods: Omit<Operator<Args, C>, "name"> = {
    reference(...args) {
      const { call, result, checker } = checked(args);
      if (checker.hasWork) definition.reference(call);
      return result;
    },
    implementations(...args) {
      const objection = args.length > 0 ? objections(args as Args) : undefined;
      const fitting = entries().filter((entry) => objection?.(entry) === undefined);
      return fitting.map(listed);
    },
    register: (implementation) => addEntry(operator, entryOf(implementation)),
    compile(target, ...args) {
      const { call, checker } = checked(args);
      return compileLaunches(target, checker.device, (context) => dispatch(entries(), call, checker, context));
    },
  };
  const operator: Operator<Args, C> = Object.assign((...args: Args) => run(entries(), args), methods);
  return Object.defineProperty(operator, "name", { value: name });
}
