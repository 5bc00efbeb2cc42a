/** Which implementation a call gets. Operators and layers are chosen in the same way. */
import { TilecError } from "../../core/errors.js";
import { show } from "../../runtime/checks.js";
import type { Device } from "../../runtime/devices/device.js";
import { runsCpuBundles } from "../../runtime/devices/registry.js";
import { checkImplementation, tensorObjection, type Metadata } from "./metadata.js";
import type { Kind, PackageInfo } from "./packages/declaration.js";
import { discoveredEntries, packagedEntry } from "./packages/entries.js";
import { warnOfBrokenPackage, type PackagedImplementation } from "./packages/implementation.js";
import { mappedDeclarations, type Situation } from "./packages/mapping.js";
import { registeredEntries, type Settings, type Subject } from "./scope.js";

/** An implementation that has been checked, as the registry holds it. */
export interface Entry<Implementation extends Metadata = Metadata> {
  readonly implementation: Implementation;
  /** The targets that it is for. It is undefined for a portable implementation. */
  readonly targets?: readonly string[];
  /** For one that a package declares. */
  readonly packaged?: PackagedImplementation;
  /** Whether a mapping names it. */
  readonly isMapped?: boolean;
}

/** An implementation that was passed over. */
export interface Refusal {
  /** Its name. */
  readonly implementation: string;
  /** Why it does not fit. */
  readonly reason: string;
}

/** The record of which implementation a call or a layer got, and why. */
export interface Choice {
  /** The operator's name, or the layer's. */
  readonly name: string;
  /** The target that it was chosen for, such as `sm_90a`. */
  readonly target: string;
  /** The name of the chosen implementation, or undefined if none fits. */
  readonly implementation?: string;
  /** The kernel package that the chosen implementation comes from, if it comes from one. */
  readonly package?: PackageInfo;
  /** The implementations that would have been preferred, but do not fit. */
  readonly refused: readonly Refusal[];
}

/** A call or a layer that needs an implementation. */
export interface Request<Implementation extends Metadata> extends Situation {
  readonly name: string;
  /** Where it is to run. It is undefined if its kernels are only to be compiled. */
  readonly device: Device | undefined;
  /** The call or the layer, whose properties hold the tensors. */
  readonly holder: object;
  /** The extras that the call uses, and that this entry must declare. */
  extrasFor?(entry: Entry<Implementation>): readonly string[];
  /** What the implementation's own `supports` says. */
  ask(implementation: Implementation): unknown;
  /** The last test of an entry, for what only running it shows. It gives the reason if the entry gives way. */
  attempt?(entry: Entry<Implementation>): string | undefined;
}

/** `optional` names the methods that the implementation may have besides `run`. */
export function entryOf<I extends Metadata>(given: I, optional: readonly string[] = ["supports"]): Entry<I> {
  const targets = checkImplementation(given, optional);
  return { implementation: Object.freeze({ ...given }), targets };
}

/** How many targets an implementation is for. A portable one counts as being for more than any other. */
const breadthOf = ({ targets }: Entry): number => targets?.length ?? Number.MAX_SAFE_INTEGER;

const narrowestFirst = (entries: Entry[]): Entry[] => entries.sort((a, b) => breadthOf(a) - breadthOf(b));

/** An operator or a kind of layer, as the registry knows it. */
export interface Known<I extends Metadata> {
  readonly kind: Kind;
  readonly subject: Subject;
  /** What packages and mappings call it. It is undefined if they mean another by its name. */
  readonly name: string | undefined;
  readonly builtIn: readonly Entry<I>[];
}

/**
 * The implementations in order of preference: those for the fewest targets first. Among equals, the latest registered
 * comes first, and the built-in ones come last. The program's own word goes before what happens to be installed: a
 * mapped package comes before all, and hides the other packages, which otherwise follow all that is registered.
 */
export function rankedEntries<I extends Metadata>(
  { kind, subject, name, builtIn }: Known<I>,
  { mappings, packages = true }: Settings,
  situation: Situation | undefined,
): Entry<I>[] {
  const registered = registeredEntries(subject);
  const own = narrowestFirst([...registered, ...builtIn]);
  if (name === undefined) return own as Entry<I>[];
  const mapped = mappedDeclarations(mappings[kind], name, situation);
  if (mapped) {
    const named = new Set(mapped.flatMap((declarations) => narrowestFirst(declarations.map(packagedEntry))));
    return [...Array.from(named, (entry) => ({ ...entry, isMapped: true })), ...own] as Entry<I>[];
  }
  const discovered = packages ? discoveredEntries(kind, name) : undefined;
  if (!discovered) return own as Entry<I>[];
  const ahead = own.findLastIndex((entry) => registered.includes(entry)) + 1;
  return [...own.slice(0, ahead), ...narrowestFirst([...discovered, ...own.slice(ahead)])] as Entry<I>[];
}

/** A broken package is an error for a program that has named it. For any other it is a warning. */
function reportedProblem({ packaged, isMapped }: Entry): string | undefined {
  if (packaged?.problem === undefined) return undefined;
  if (isMapped) throw new TilecError("bad-package", packaged.problem);
  warnOfBrokenPackage(packaged.problem);
  return packaged.problem;
}

/** The reason in an answer of `supports` or `accepts`. It is undefined for a yes. */
export function reasonIn(answer: unknown, method: string, implementation: string, name: string): string | undefined {
  if (answer === true) return undefined;
  if (typeof answer === "string") return answer;
  const message = `the implementation ${implementation} of ${name} answered ${show(answer)} to ${method}`;
  throw new TilecError("bad-implementation", message, { hint: "return true, or a string that says why not" });
}

/** With no LLVM the default device is `ref`, which then runs a bundle's code for `cpu`. */
const standsInForCpu = ({ targets, packaged }: Entry, device: Device | undefined): boolean =>
  packaged?.isBundle === true && targets?.[0] === "cpu" && device !== undefined && runsCpuBundles(device);

function declaredObjection(entry: Entry, request: Request<Metadata>): string | undefined {
  const { implementation, targets } = entry;
  if (targets?.includes(request.target) === false && !standsInForCpu(entry, request.device)) {
    const range = targets.length > 1 ? `${targets[0]} to ${targets[targets.length - 1]}` : targets[0];
    return `it is for ${range}, not ${request.target}`;
  }
  if (implementation.modes?.includes(request.mode) === false) return `it is not for ${request.mode}`;
  const lacking = request.extrasFor?.(entry).find((extra) => !implementation.extras?.includes(extra));
  if (lacking !== undefined) return `it does not declare the extra "${lacking}"`;
  return tensorObjection(implementation, request.holder);
}

/** Why an implementation does not fit, if it does not. A package's code is loaded only if all that it declares fits. */
export function objectionTo<I extends Metadata>(entry: Entry<I>, request: Request<I>): string | undefined {
  const { implementation, packaged } = entry;
  if (packaged?.declaration.problem !== undefined) return reportedProblem(entry);
  const reason = declaredObjection(entry, request);
  if (reason !== undefined) return reason;
  const found =
    packaged?.objectionOn(request.device) ??
    reasonIn(request.ask(implementation), "supports", implementation.name, request.name) ??
    request.attempt?.(entry);
  return found === undefined ? undefined : (reportedProblem(entry) ?? found);
}

export function noImplementation({ name, target, refused }: Choice): TilecError {
  const reasons = refused.map(({ implementation, reason }) => `\n  ${implementation}: ${reason}`).join("");
  return new TilecError("no-implementation", `no implementation of ${name} fits on ${target}${reasons}`);
}

/** Why taking this entry would be falling back, if it would. The mapped entries are the first. */
function fallbackObjection(entry: Entry, [first]: readonly Entry[]): string | undefined {
  if (first.isMapped) return entry.isMapped ? undefined : "the mapping does not name it, and the fallback is forbidden";
  return entry.targets === undefined ? "it is portable, and the fallback is forbidden" : undefined;
}

/** Picks the first entry that fits the request, and tells the scope's `log` of the choice. */
export function choose<I extends Metadata>(
  entries: readonly Entry<I>[],
  request: Request<I>,
  { fallback = true, log }: Settings,
): { chosen?: Entry<I>; choice: Choice } {
  const refused: Refusal[] = [];
  let chosen: Entry<I> | undefined;
  for (const entry of entries) {
    const reason = (fallback ? undefined : fallbackObjection(entry, entries)) ?? objectionTo(entry, request);
    if (reason === undefined) {
      chosen = entry;
      break;
    }
    refused.push({ implementation: entry.implementation.name, reason });
  }
  const { name, target } = request;
  const choice = { name, target, implementation: chosen?.implementation.name, ...packageOf(chosen), refused };
  log?.(choice);
  return { chosen, choice };
}

/** The field `package` of a report, which only an implementation from a package has. */
export const packageOf = (entry: Entry | undefined): Pick<Choice, "package"> | undefined =>
  entry?.packaged && { package: entry.packaged.declaration.package };
