/** What can be told of a kernel's registers from its text alone, with no regard for the order of instructions. */
import type { Operation, Program, SharedVariable } from "./program.js";

const nameOf = ({ instruction }: Operation): string => instruction.opcode.split(".", 1)[0];

/** These pass a value on, or a part of it. */
const PASSING = new Set(["mov", "cvt", "and", "shr", "bfe", "prmt"]);

/** Whether the results of an instruction go to instructions of this name, such as comparisons, and to no others. */
export function isOnlyUsedBy(name: "setp" | "selp", { operations }: Program, source: Operation): boolean {
  const rows = new Set(source.writes);
  let hasUse = false;
  for (const row of rows) {
    for (const user of operations) {
      if (!user.reads.includes(row)) continue;
      if (nameOf(user) === name) hasUse = true;
      else if (PASSING.has(nameOf(user))) for (const result of user.writes) rows.add(result);
      else return false;
    }
  }
  return hasUse;
}

/** Whether any instruction takes the results of this one. */
export const isUsed = ({ operations }: Program, { writes }: Operation): boolean =>
  operations.some(({ reads }) => reads.some((row) => writes.includes(row)));

const LOADS = new Set(["ld", "ldu", "atom"]);

/** Whether an instruction's address is computed from data, as in a scatter, and not only from indices and parameters. */
export function hasLoadedAddress({ operations }: Program, access: Operation): boolean {
  const rows = new Set(access.addresses.map(({ row }) => row));
  for (const row of rows) {
    for (const definition of operations) {
      if (!definition.writes.includes(row) || definition.instruction.opcode.startsWith("ld.param")) continue;
      if (LOADS.has(nameOf(definition))) return true;
      for (const source of definition.reads) rows.add(source);
    }
  }
  return false;
}

/** The result of one of these is an address if any operand is. */
const ADDRESSING = new Set(["mov", "cvt", "cvta", "mapa", "add", "sub", "mad", "and", "or", "xor"]);

/**
 * For each register that on every path holds an address computed from one shared variable, and from no other, that
 * variable. `named` has the rows of the constants that are the variables' addresses.
 */
function traceVariables(
  operations: readonly Operation[],
  named: ReadonlyMap<number, SharedVariable | undefined>,
): Map<number, SharedVariable> {
  // First what may flow into each register. Undefined stands for several variables, or for dynamic shared memory.
  const sources = new Map(named);
  const computing = operations.filter(({ addresses }) => addresses.length === 0);
  for (let changed = true; changed;) {
    changed = false;
    for (const { reads, writes } of computing) {
      for (const source of reads.filter((row) => sources.has(row))) {
        for (const row of writes) {
          const merged =
            !sources.has(row) || sources.get(row) === sources.get(source) ? sources.get(source) : undefined;
          changed ||= !sources.has(row) || sources.get(row) !== merged;
          sources.set(row, merged);
        }
      }
    }
  }

  // Then those are dropped that some instruction may give another value.
  const traced = new Map<number, SharedVariable>();
  for (const [row, variable] of sources) if (variable !== undefined) traced.set(row, variable);
  const keepsAddress = (operation: Operation): boolean =>
    ADDRESSING.has(nameOf(operation)) && operation.reads.some((row) => traced.has(row));
  for (let size = Infinity; traced.size < size;) {
    size = traced.size;
    for (const operation of operations) {
      if (!keepsAddress(operation)) for (const row of operation.writes) traced.delete(row);
    }
  }
  return traced;
}

/** Tells each instruction which shared variables it is meant for, if all its shared addresses can be traced. */
export function assignVariables(
  operations: readonly Operation[],
  named: ReadonlyMap<number, SharedVariable | undefined>,
): void {
  const traced = traceVariables(operations, named);
  for (const operation of operations) {
    const shared = operation.addresses.filter(
      ({ space, row }) => space === "shared" || space === "cluster" || traced.has(row),
    );
    const variables = shared.flatMap(({ row }) => traced.get(row) ?? []);
    if (variables.length > 0 && variables.length === shared.length) operation.variables = variables;
  }
}
