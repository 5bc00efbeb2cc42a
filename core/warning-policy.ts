/** Which warnings there are, and what the user wants done with each. */
import { inspectForMessage } from "./describe.js";
import { TilecError } from "./errors.js";

/** The values of `WarningCode`. */
// prettier-ignore
export const WARNING_CODES = [
  "broken-package",
  "broken-plugin",
  "cache-unwritable",
  "unshared-heap",
  "chained-comparison",
  "cluster-copy",
  "constant-identity",
  "fewer-cpu-levels",
  "integer-wrap",
  "mask-complement",
  "negative-index",
  "plain-poll",
  "slow-default-device",
  "surplus-arguments",
  "truncated-result",
  "tuning-disagreement",
  "unknown-option",
  "unordered-access",
  "unsigned-wrap",
  "widened-bitcast",
] as const;

/** The values of `WarningAction`. */
const ACTIONS = ["warn", "ignore", "error"] as const;

/** The stable name of a kind of warning. `docs/warnings.md` explains each. */
export type WarningCode = (typeof WARNING_CODES)[number];
/** What becomes of a warning: it is printed, dropped, or thrown as an error. */
export type WarningAction = (typeof ACTIONS)[number];

/** An action for each code. `all` is for the codes that have none of their own. */
export type WarningPolicy = { readonly [Code in WarningCode | "all"]?: WarningAction };

const isAmong = (list: readonly string[], value: unknown): boolean => list.includes(value as string);

/** `origin` names where the entries came from, and `code` is that of the error for a bad one. */
function checkPolicy(entries: readonly (readonly [string, unknown])[], origin: string, code: string): WarningPolicy {
  for (const [name, action] of entries) {
    if (name !== "all" && !isAmong(WARNING_CODES, name)) {
      throw new TilecError(code, `${origin} names the warning "${name}", which does not exist`, {
        hint: `the warnings are ${WARNING_CODES.toSorted().join(", ")}; "all" stands for every one`,
      });
    }
    if (!isAmong(ACTIONS, action)) {
      throw new TilecError(code, `${origin} sets "${name}" to ${inspectForMessage(action)}`, {
        hint: `the actions are ${ACTIONS.join(", ")}`,
      });
    }
  }
  return Object.fromEntries(entries);
}

/** Reads a list such as `error,cache-unwritable=ignore`, in which an action by itself is for all warnings. */
export function parsePolicy(text: string, origin: string, code: string): WarningPolicy {
  const items = text.split(",").filter((item) => item.trim() !== "");
  const entries = items.map((item) => {
    const [name, ...rest] = item.split("=").map((part) => part.trim());
    if (rest.length > 0) return [name, rest.join("=")] as const;
    if (isAmong(ACTIONS, name)) return ["all", name] as const;
    throw new TilecError(code, `${origin} holds "${name}", which is not an action`, {
      hint: `write ACTION or CODE=ACTION, where the actions are ${ACTIONS.join(", ")}`,
    });
  });
  return checkPolicy(entries, origin, code);
}

let parsed: { readonly text: string; readonly policy: WarningPolicy } | undefined;

/** What `TILEC_WARNINGS` asks for. A mistake in it throws. */
export function environmentPolicy(): WarningPolicy {
  const text = process.env.TILEC_WARNINGS ?? "";
  if (parsed?.text !== text) parsed = { text, policy: parsePolicy(text, "TILEC_WARNINGS", "bad-environment") };
  return parsed.policy;
}

let programPolicy: WarningPolicy = {};

/**
 * Silences warnings by code, or makes them errors: `setWarnings({ all: "error", "cache-unwritable": "ignore" })`.
 * It adds to earlier calls, and gives a function that puts the policy back as it was.
 */
export function setWarnings(policy: WarningPolicy): () => void {
  if (typeof policy !== "object" || policy === null || Array.isArray(policy)) {
    throw new TilecError("bad-option", `setWarnings takes an object, but got ${inspectForMessage(policy)}`, {
      hint: 'write setWarnings({ all: "error", "cache-unwritable": "ignore" })',
    });
  }
  const given = Object.entries(policy).filter(([, action]) => action !== undefined);
  const before = programPolicy;
  programPolicy = { ...before, ...checkPolicy(given, "setWarnings", "bad-option") };
  return () => void (programPolicy = before);
}

/** A code's own action goes before that of `all`, and then the program's before the environment's. */
export function actionFor(code: WarningCode): WarningAction {
  const environment = environmentPolicy();
  return programPolicy[code] ?? environment[code] ?? programPolicy.all ?? environment.all ?? "warn";
}
