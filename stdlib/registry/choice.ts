/** Which implementation a call gets. Operators and layers are chosen in the same way. */
import { TilecError } from "../../core/errors.js";
import { show } from "../../runtime/checks.js";
import { checkImplementation, tensorObjection, type Metadata, type Mode } from "./metadata.js";
import { registeredEntries, type ScopeSettings, type Subject } from "./scope.js";

export interface Entry<Implementation extends Metadata = Metadata> {
  readonly implementation: Implementation;
  /** Undefined for a portable implementation. */
  readonly targets?: readonly string[];
}

export interface Refusal {
  readonly implementation: string;
  readonly reason: string;
}

export interface Choice {
  /** The operator's name, or the layer's. */
  readonly name: string;
  readonly target: string;
  /** Undefined where none fits. */
  readonly implementation?: string;
  /** Those that would have come first. */
  readonly refused: readonly Refusal[];
}

/** A call or a layer that needs an implementation. */
export interface Request<Implementation> {
  readonly name: string;
  readonly target: string;
  readonly mode: Mode;
  /** Has the tensors as its properties. */
  readonly holder: object;
  /** What the implementation's own `supports` says. */
  ask(implementation: Implementation): unknown;
}

export function entryOf<Implementation extends Metadata>(given: Implementation): Entry<Implementation> {
  const targets = checkImplementation(given);
  return { implementation: Object.freeze({ ...given }), targets };
}

const breadthOf = ({ targets }: Entry): number => targets?.length ?? Number.MAX_SAFE_INTEGER;

/** The narrowest range of architectures first. Among equals the latest registered, and the built-in ones in order. */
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

/** The first that fits, and the record of that. */
export function choose<I extends Metadata>(
  entries: readonly Entry<I>[],
  request: Request<I>,
  { fallback = true, log }: ScopeSettings,
): { chosen?: I; choice: Choice } {
  const refused: Refusal[] = [];
  const chosen = entries.find((entry) => {
    const isForbidden = !fallback && entry.targets === undefined;
    const reason = isForbidden ? "it is portable, and the fallback is forbidden" : objectionTo(entry, request);
    if (reason !== undefined) refused.push({ implementation: entry.implementation.name, reason });
    return reason === undefined;
  })?.implementation;
  const choice = { name: request.name, target: request.target, implementation: chosen?.name, refused };
  log?.(choice);
  return { chosen, choice };
}
