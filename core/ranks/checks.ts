/** The rules that a call of `tilec/dist` can break, in the words that both kernels and the host use. */
import type { Exchange } from "./model.js";

/** A rule of `tilec/dist` that is checked at run time, and the error that it gives. */
export interface RankCheck {
  /** The error's code. */
  readonly code: string;
  /** The rule that was broken. */
  readonly message: string;
  /** What to do about it. */
  readonly hint: string;
  /** The names of the numbers that a failure reports. */
  readonly labels: readonly string[];
}

/** The message, with the numbers if they are known. */
export function failureText({ message, labels }: RankCheck, facts: readonly (number | bigint)[] = []): string {
  const known = labels.slice(0, facts.length).map((label, i) => `${label}: ${facts[i]}`);
  return known.length === 0 ? message : `${message} (${known.join(", ")})`;
}

export const notInTeam = (callee: string): RankCheck => ({
  code: "bad-team",
  message: `${callee}() got a team that this rank is not in`,
  hint: "call it only where dist.rank({ team }) is not negative, and before the team is destroyed",
  labels: ["team"],
});

export const rankOutside = (callee: string, what: string): RankCheck => ({
  code: "bad-rank",
  message: `the ${what} of ${callee}() is no rank of the team`,
  hint: "ranks count from 0 within the team, which is the world unless `team` names another",
  labels: [what, "ranks"],
});

export const notContiguous = (callee: string, what: string): RankCheck => ({
  code: "not-contiguous",
  message: `\`${what}\` of ${callee}() is not contiguous`,
  hint: "pass a whole symmetric tensor, or a slice or a selection along its first axis",
  labels: [],
});

const SAME_COUNT = "`to` and `from` must have the same number of elements";

const COUNT_RULES: Readonly<Record<Exchange | "putTensor" | "getTensor", string>> = {
  allReduce: SAME_COUNT,
  broadcast: SAME_COUNT,
  putTensor: SAME_COUNT,
  getTensor: SAME_COUNT,
  allGather: "`to` must have the elements of `from` once for each rank",
  reduceScatter: "`from` must have the elements of `to` once for each rank",
  allToAll: `${SAME_COUNT}, which the ranks divide evenly`,
};

export const wrongCounts = (callee: keyof typeof COUNT_RULES): RankCheck => ({
  code: "shape-mismatch",
  message: `in ${callee}(), ${COUNT_RULES[callee]}`,
  hint: "only the number of elements matters, and not the shape",
  labels: COUNT_RULES[callee] === SAME_COUNT ? ["to", "from"] : ["to", "from", "ranks"],
});

/** Whether `to` and `from` may be the very same elements. */
export const worksInPlace = (name: Exchange): boolean => name === "allReduce" || name === "broadcast";

export const overlapping = (name: Exchange): RankCheck => ({
  code: "overlapping-output",
  message: `\`to\` and \`from\` of ${name}() overlap`,
  hint: worksInPlace(name) ? "pass the very same elements for both, or separate ones" : "pass separate tensors",
  labels: [],
});

export const flagOutside = (callee: string): RankCheck => ({
  code: "bad-index",
  message: `the flag of ${callee}() is outside its tensor`,
  hint: "a signal there would be lost, and a wait for it would never end",
  labels: [],
});
