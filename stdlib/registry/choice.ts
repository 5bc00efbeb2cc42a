/** Which implementation a call gets. Operators and layers are chosen in the same way. */
import { TilecError } from "../../core/errors.js";
import { show } from "../../runtime/checks.js";
import { checkImplementation, tensorObjection, type Metadata, type Mode } from "./metadata.js";
import { registeredEntries, type ScopeSettings, type Subject } from "./scope.js";

/** An implementation that has been checked, as the registry holds it. */
export interface Entry<Implementation extends Metadata = Metadata> {
  readonly implementation: Implementation;
  /** The targets that it is for. It is undefined for a portable implementation. */
  readonly targets?: readonly string[];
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
  /** The implementations that would have been preferred, but do not fit. */
  readonly refused: readonly Refusal[];
}

/** A call or a layer that needs an implementation. */
export interface Request<Implementation> {
  readonly name: string;
  readonly target: string;
  readonly mode: Mode;
  /** The call or the layer, whose properties hold the tensors. */
  readonly holder: object;
  /** What the implementation's own `supports` says. */
  ask(implementation: Implementation): unknown;
}

export function entryOf<Implementation extends Metadata>(given: Implementation): Entry<Implementation> {
  const targets = checkImplementation(given);
  return { implementation: Object.freeze({ ...given }), targets };
}

/** How many targets an implementation is for. A portable one counts as being for more than any other. */
const breadthOf = ({ targets }: Entry): number => targets?.length ?? Number.MAX_SAFE_INTEGER;

/**
 * The implementations in order of preference: those for the fewest targets first. Among equals, the latest registered
 * comes first, and the built-in ones come last.
 */
export function rankedEntries<E extends Entry>(subject: Subject, builtIn: readonly E[]): E[] {
  return [...(registeredEntries(subject) as E[]), ...builtIn].sort((a, b) => breadthOf(a) - breadthOf(b));
}

/** Why an implementation does not fit, if it does not. */
export function objectionTo<I extends Metadata>(entry: Entry<I>, request: Request<I>): string | undefined {
  const { implementation, targets } = entry;
  const { name, modes } = implementation;
  if (targets?.includes(request.target) === false) {
    const range = targets.length > 1 ? `${targets[0]} to ${targets[targets.length - 1]}` : targets[0];
    return `it is for ${range}, not ${request.target}`;
  }
  if (modes?.includes(request.mode) === false) return `it is not for ${request.mode}`;
  const answer = tensorObjection(implementation, request.holder) ?? request.ask(implementation);
  if (answer === true) return undefined;
  if (typeof answer === "string") return answer;
  const message = `the implementation ${name} of ${request.name} answered ${show(answer)} to supports`;
  throw new TilecError("bad-implementation", message, { hint: "return true, or a string that says why not" });
}

export function noImplementation({ name, target, refused }: Choice): TilecError {
  const reasons = refused.map(({ implementation, reason }) => `\n  ${implementation}: ${reason}`).join("");
  return new TilecError("no-implementation", `no implementation of ${name} fits on ${target}${reasons}`);
}

/** Picks the first entry that fits the request, and tells the scope's `log` of the choice. */
export function choose<I extends Metadata>(
  entries: readonly Entry<I>[],
  request: Request<I>,
  { fallback = true, log }: ScopeSettings,
): { chosen?: I; choice: Choice } {
  const refused: Refusal[] = [];
  let chosen: I | undefined;
  for (const entry of entries) {
    const isForbidden = !fallback && entry.targets === undefined;
    const reason = isForbidden ? "it is portable, and the fallback is forbidden" : objectionTo(entry, request);
    if (reason === undefined) {
      chosen = entry.implementation;
      break;
    }
    refused.push({ implementation: entry.implementation.name, reason });
  }
  const choice = { name: request.name, target: request.target, implementation: chosen?.name, refused };
  log?.(choice);
  return { chosen, choice };
}
