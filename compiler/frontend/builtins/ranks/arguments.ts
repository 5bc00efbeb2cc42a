/** The arguments that the built-ins of `tilec/dist` share: teams, peers, and runs of consecutive elements. */
import { isPacked } from "../../../../core/dtypes.js";
import { notContiguous, notInTeam, rankOutside, type RankCheck } from "../../../../core/ranks/checks.js";
import { SCOPES, WORLD, type Scope } from "../../../../core/ranks/model.js";
import type { SymmetricPlace } from "../../../ir/ranks.js";
import type { Value } from "../../../ir/tile.js";
import { getMember } from "../../evaluate/members.js";
import type { Tracer } from "../../tracer.js";
import { badArgument, choiceArgument, isRecord } from "../../values/arguments.js";
import { convert, definite } from "../../values/convert.js";
import type { Numeric, Term } from "../../values/terms.js";
import { TensorView } from "../../values/view.js";
import { scalarOf, wordArgument } from "../arch/emit.js";

/** Fails the launch unless the condition holds. */
export function check(t: Tracer, condition: Value, rule: RankCheck, facts: readonly Value[] = []): void {
  if (t.known(condition)) return;
  const reported = facts.slice(0, rule.labels.length).map((fact) => t.cast(fact, "i64"));
  t.dist({ name: "check", condition, check: rule, facts: reported });
}

export function teamHandle(t: Tracer, term: Term): Value {
  if (term === undefined) return t.scalar("i32", WORLD);
  const given = definite(t, term);
  const handle = isRecord(given) ? getMember(t, given, "id") : given;
  if (handle === undefined) badArgument(t, "`team`", "a team", term, "pass one that dist.init or dist.split has made");
  return wordArgument(t, handle, "`team`");
}

export const teamQuery = (t: Tracer, name: "rank" | "size", team: Value): Value =>
  t.dist({ name, team }, [scalarOf("i32")])[0];

const isWorld = (t: Tracer, team: Value): boolean => t.known(team) === WORLD;

/** A team that the caller is in. */
export function teamArgument(t: Tracer, term: Term): Value {
  const team = teamHandle(t, term);
  if (isWorld(t, team)) return team;
  check(t, t.map("lt", t.scalar("i32", 0), teamQuery(t, "size", team)), notInTeam(t.callee), [team]);
  return team;
}

export const scopeArgument = (t: Tracer, term: Term): Scope => choiceArgument(t, term, "`scope`", SCOPES);

/** A rank within the team. */
export function memberArgument(t: Tracer, term: Term, what: "peer" | "root", team: Value): Value {
  const rank = wordArgument(t, term, `the ${what}`);
  const known = t.known(rank);
  if (known !== undefined && known < 0) badArgument(t, `the ${what}`, "a rank, from 0", known);
  if (known === 0) return rank;
  const size = teamQuery(t, "size", team);
  check(t, t.map("lt", t.cast(rank, "u32"), t.cast(size, "u32")), rankOutside(t.callee, what), [rank, size]);
  return rank;
}

/** Gives the peer's rank within the world. */
export function peerArgument(t: Tracer, term: Term, teamTerm: Term): Value {
  const team = teamArgument(t, teamTerm);
  const rank = memberArgument(t, term, "peer", team);
  return isWorld(t, team) ? rank : t.dist({ name: "worldRank", team, rank }, [scalarOf("i32")])[0];
}

export function symmetricArgument(t: Tracer, term: Term, what: string): TensorView {
  const tensor = definite(t, term);
  if (!(tensor instanceof TensorView)) {
    return badArgument(t, what, "a tensor", tensor, "pass a symmetric tensor among the kernel's parameters, or a view");
  }
  if (!isPacked(tensor.dtype)) return tensor;
  const message = `${t.callee}() cannot work on ${tensor.dtype}, which is narrower than a byte`;
  return t.fail("bad-dtype", message, "pass its bytes, with x.bitcast(u8) on the host");
}

export const wide = (t: Tracer, term: Numeric): Value => t.cast(convert(t, term, t.indexType), "i64");

/** The element at these `i64` coordinates of the view, and whether there is one. */
export function placeAt(t: Tracer, view: TensorView, at: readonly Value[]): [place: SymmetricPlace, isInside: Value] {
  const zero = t.scalar("i64", 0n);
  let offset = zero;
  let isInside = t.scalar("bool", 1);
  for (const [root, { size, stride, start, selected }] of view.roots.entries()) {
    const index = view.axes.includes(root) ? at[view.axes.indexOf(root)] : wide(t, selected);
    isInside = t.map("and", isInside, t.map("and", t.map("le", zero, index), t.map("lt", index, wide(t, size))));
    offset = t.map("add", offset, t.map("mul", t.map("add", wide(t, start), index), wide(t, stride)));
  }
  return [{ tensor: view.reference, offset: t.map("select", isInside, offset, zero) }, isInside];
}

/** Consecutive elements of a symmetric tensor. */
export interface Run {
  readonly place: SymmetricPlace;
  /** An `i64`. */
  readonly count: Value;
}

export function runArgument(t: Tracer, term: Term, what: "to" | "from"): Run {
  const view = symmetricArgument(t, term, `\`${what}\``);
  const zero = t.scalar("i64", 0n);
  const one = t.scalar("i64", 1n);
  let count = one;
  let isContiguous = t.scalar("bool", 1);
  for (const root of view.axes.toReversed()) {
    const size = wide(t, view.roots[root].size);
    const follows = t.map("or", t.map("eq", size, one), t.map("eq", wide(t, view.roots[root].stride), count));
    isContiguous = t.map("and", isContiguous, follows);
    count = t.map("mul", count, size);
  }
  const [place, hasElements] = placeAt(
    t,
    view,
    view.axes.map(() => zero),
  );
  check(t, t.map("or", isContiguous, t.map("not", hasElements)), notContiguous(t.callee, what));
  return { place, count: t.map("select", hasElements, count, zero) };
}

/** The first two arguments of a collective or a copy. */
export function runArguments(t: Tracer, toTerm: Term, fromTerm: Term): [to: Run, from: Run] {
  const to = runArgument(t, toTerm, "to");
  const from = runArgument(t, fromTerm, "from");
  if (to.place.tensor.dtype === from.place.tensor.dtype) return [to, from];
  const message = `${t.callee}() got \`to\` of ${to.place.tensor.dtype} and \`from\` of ${from.place.tensor.dtype}`;
  return t.fail("dtype-mismatch", message, "give both one dtype, and convert when you load or store");
}
