/** Warp roles: functions that run side by side, each on warps of its own. */
import { defineBuiltin } from "../define.js";
import { call } from "../../evaluate/calls.js";
import { badArgument, integerArgument, listArgument, optionsArgument } from "../../values/arguments.js";
import { Conflict, isCallable } from "../../values/terms.js";
import { needsTileKernel, needsTopLevel } from "./emit.js";

/** A function that some of a block's warps run, side by side with the other roles. */
export interface WarpRole {
  /** A power of two. */
  readonly warps: number;
  /** How many registers each of its threads may use: a multiple of 8 from 24 to 256. Give it to all roles or none. */
  readonly registers?: number;
  /** It sees the scalars and handles around it, but no tile, and has its own copy of each variable. */
  readonly run: () => void;
}

/** Each role has a named barrier, and the block has barrier 0. */
const MAX_ROLES = 15;

/** Runs the roles at once, and waits for all. The block gets as many warps as they need. */
export const roles = defineBuiltin<(roles: readonly WarpRole[]) => void>("roles", 1, (t, [list]) => {
  needsTileKernel(t);
  needsTopLevel(t);
  const given = listArgument(t, list, "the roles").map((role) =>
    optionsArgument(t, role, ["warps", "registers", "run"]),
  );
  if (given.length > MAX_ROLES) badArgument(t, "the roles", `at most ${MAX_ROLES}`, given.length);
  const shapes = given.map((role) => {
    const warps = integerArgument(t, role.warps, "`warps`", 1);
    const registers = given.some((each) => each.registers !== undefined)
      ? integerArgument(t, role.registers, "`registers`", 24)
      : undefined;
    if (warps & (warps - 1) || warps > 32) badArgument(t, "`warps`", "a power of two up to 32", warps);
    if (registers && (registers % 8 !== 0 || registers > 256))
      badArgument(t, "`registers`", "a multiple of 8 up to 256", registers);
    if (!isCallable(role.run)) badArgument(t, "`run`", "a function", role.run);
    return { warps, registers };
  });
  const { span } = t;
  const traced = given.map(({ run }) => t.isolated(() => call(t, run, [])));
  t.span = span;
  const changed = new Conflict(
    "role-variable",
    "a role changed it, and each role has a copy of its own",
    "pass results through a shared buffer",
  );
  for (const { writes } of traced) for (const cell of writes.keys()) t.write(cell, changed);
  t.gpu({
    name: "roles",
    roles: traced.map(({ ops }, i) => ({ ...shapes[i], body: { params: [], ops, yields: [] } })),
  });
  return undefined;
});
