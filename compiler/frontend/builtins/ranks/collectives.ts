/** What the queries and the collectives of `tilec/dist` mean in a kernel. The runtime adds their meaning on the host. */
import { bytesOf } from "../../../../core/dtypes.js";
import { overlapping, worksInPlace, wrongCounts } from "../../../../core/ranks/checks.js";
import { dtypesWanted, reductionNamed, REDUCTIONS } from "../../../../core/ranks/model.js";
import type { Exchange, Meeting, Reduction } from "../../../../core/ranks/model.js";
import type { Value } from "../../../ir/tile.js";
import type { Tracer } from "../../tracer.js";
import { badArgument, constantArgument, optionsArgument } from "../../values/arguments.js";
import type { Implementation, Term } from "../../values/terms.js";
import { scalarOf } from "../arch/emit.js";
import { check, memberArgument, runArguments, scopeArgument, teamArgument, teamHandle } from "./arguments.js";
import { teamQuery, type Run } from "./arguments.js";

export const querying =
  (name: "rank" | "size"): Implementation =>
  (t, [optionsTerm]) => {
    const { team } = optionsArgument(t, optionsTerm, ["team", "scope"]);
    return t.index(t.cast(teamQuery(t, name, teamHandle(t, team)), t.indexType));
  };

export const meeting =
  (name: Meeting): Implementation =>
  (t, [optionsTerm]) => {
    const { team, scope } = optionsArgument(t, optionsTerm, ["team", "scope"]);
    t.dist({ name, team: teamArgument(t, team), scope: scopeArgument(t, scope) });
    return undefined;
  };

function reductionArgument(t: Tracer, term: Term, { place }: Run): Reduction {
  const given = constantArgument(t, term, "the operation");
  const reduction = reductionNamed(given);
  if (!reduction) return badArgument(t, "the operation", `one of "${REDUCTIONS.join('", "')}"`, given);
  const wanted = dtypesWanted(reduction, place.tensor.dtype);
  if (wanted === undefined) return reduction;
  const message = `${t.callee}() has no "${reduction}" of ${place.tensor.dtype}`;
  return t.fail("bad-dtype", message, `"${reduction}" takes ${wanted}`);
}

/** Checks how many elements the two have, and gives the collective's `count`. */
function countOf(t: Tracer, name: Exchange, to: Value, from: Value, team: Value): Value {
  const size = t.cast(teamQuery(t, "size", team), "i64");
  const count = name === "allGather" ? from : name === "allToAll" ? t.map("div", to, size) : to;
  const whole = t.map("mul", count, size);
  const holds = {
    allReduce: () => t.map("eq", to, from),
    broadcast: () => t.map("eq", to, from),
    allGather: () => t.map("eq", to, whole),
    reduceScatter: () => t.map("eq", from, whole),
    allToAll: () => t.map("and", t.map("eq", to, whole), t.map("eq", from, whole)),
  };
  check(t, holds[name](), wrongCounts(name), [to, from, size]);
  return count;
}

function checkApart(t: Tracer, name: Exchange, to: Run, from: Run): void {
  const [[toStart, toEnd], [fromStart, fromEnd]] = [to, from].map(({ place: { tensor, offset }, count }) => {
    const base = t.cast(t.value({ kind: "address", of: tensor }, scalarOf("u64")), "i64");
    const at = (elements: Value): Value =>
      t.map("add", base, t.map("mul", elements, t.scalar("i64", BigInt(bytesOf(tensor.dtype)))));
    return [at(offset), at(t.map("add", offset, count))];
  });
  const areApart = t.map("or", t.map("le", toEnd, fromStart), t.map("le", fromEnd, toStart));
  const isAllowed = worksInPlace(name) ? t.map("or", areApart, t.map("eq", toStart, fromStart)) : areApart;
  check(t, isAllowed, overlapping(name));
}

/** `allReduce` and `reduceScatter` take an operation after the tensors, and `broadcast` a root. */
export const exchanging =
  (name: Exchange): Implementation =>
  (t, [toTerm, fromTerm, ...rest]) => {
    const reduces = name === "allReduce" || name === "reduceScatter";
    const options = optionsArgument(t, rest[reduces || name === "broadcast" ? 1 : 0], ["team", "scope"]);
    const scope = scopeArgument(t, options.scope);
    const team = teamArgument(t, options.team);
    const [to, from] = runArguments(t, toTerm, fromTerm);
    const reduction = reduces ? reductionArgument(t, rest[0], to) : undefined;
    const root = name === "broadcast" ? memberArgument(t, rest[0], "root", team) : undefined;
    const count = countOf(t, name, to.count, from.count, team);
    checkApart(t, name, to, from);
    t.dist({ name, team, scope, to: to.place, from: from.place, count, reduction, root });
    return undefined;
  };
