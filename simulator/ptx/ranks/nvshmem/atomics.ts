/** Remote atomics, signals, and waits for signals (nvshmem_defines.h). */
import { bytesOf } from "../../../../core/dtypes.js";
import type { Comparison, RemoteAtomic } from "../../../../core/ranks/model.js";
import type { Ticket } from "../../../../core/ranks/simulated.js";
import { lanesOf } from "../../machine/lanes.js";
import { isUsed } from "../../translate/data-flow.js";
import type { Operation } from "../../translate/program.js";
import { INT, perLane, POINTER, UINT64, type Call, type Catalogue, type LibraryFunction, type Stage } from "./call.js";
import { acquireOutside, leavesFencesToCaller, observeOutside, publishOutside } from "./ordering.js";
import { ADDED_TYPES, COMPARED_TYPES, DTYPES, MASKED_TYPES, SWAPPED_TYPES, type TypeName } from "./types.js";

/** By their values in `nvshmemx_cmp_type_t`: NVSHMEM_CMP_EQ, NE, GT, LE, LT and GE. */
const COMPARISONS: readonly Comparison[] = ["==", "!=", ">", "<=", "<", ">="];
const NVSHMEM_SIGNAL_SET = 9;
const NVSHMEM_SIGNAL_ADD = 10;

interface AtomicForm {
  readonly atomic: RemoteAtomic;
  readonly types: readonly TypeName[];
  readonly operandCount: number;
  readonly fetches: boolean;
}

const ATOMICS: Readonly<Record<string, AtomicForm>> = {
  fetch: { atomic: "load", types: SWAPPED_TYPES, operandCount: 0, fetches: true },
  set: { atomic: "store", types: SWAPPED_TYPES, operandCount: 1, fetches: false },
  swap: { atomic: "exchange", types: SWAPPED_TYPES, operandCount: 1, fetches: true },
  compare_swap: { atomic: "cas", types: COMPARED_TYPES, operandCount: 2, fetches: true },
  inc: { atomic: "add", types: ADDED_TYPES, operandCount: 0, fetches: false },
  fetch_inc: { atomic: "add", types: ADDED_TYPES, operandCount: 0, fetches: true },
  add: { atomic: "add", types: ADDED_TYPES, operandCount: 1, fetches: false },
  fetch_add: { atomic: "add", types: ADDED_TYPES, operandCount: 1, fetches: true },
  and: { atomic: "and", types: MASKED_TYPES, operandCount: 1, fetches: false },
  fetch_and: { atomic: "and", types: MASKED_TYPES, operandCount: 1, fetches: true },
  or: { atomic: "or", types: MASKED_TYPES, operandCount: 1, fetches: false },
  fetch_or: { atomic: "or", types: MASKED_TYPES, operandCount: 1, fetches: true },
  xor: { atomic: "xor", types: MASKED_TYPES, operandCount: 1, fetches: false },
  fetch_xor: { atomic: "xor", types: MASKED_TYPES, operandCount: 1, fetches: true },
};

/** Gives each lane the old value. The call may be one round of a loop that polls. */
const fetchResults: Stage = {
  run(call, mask) {
    const { warp, ranks, journal, tickets } = call;
    const done = call.awaitTickets(mask);
    if (done === 0) return;
    let digest = 0;
    for (const lane of lanesOf(done)) {
      const { value } = tickets[lane] as Ticket;
      call.give(lane, value);
      const seen = [...call.argumentsOf(lane), value];
      for (const bits of seen) digest = Math.imul(digest ^ Number(BigInt.asIntN(32, bits ^ (bits >> 32n))), 0x01000193);
    }
    observeOutside(warp, done);
    journal.hasObserved = journal.hasFetched = true;
    ranks.turns.notePoll(warp, journal.callerAt(warp.operation));
    warp.notePoll(done, digest);
  },
};

function atomicFunction({ atomic, operandCount, fetches }: AtomicForm, bytes: 4 | 8): LibraryFunction {
  const send: Stage = {
    run(call, mask) {
      const { warp, journal, tickets } = call;
      for (const lane of lanesOf(mask)) {
        const rank = call.peer(lane, 1 + operandCount);
        const address = call.symmetric(lane, 0, bytes, bytes);
        const given = Array.from({ length: operandCount }, (_, i) => call.bits(lane, 1 + i));
        const operands = atomic === "add" && operandCount === 0 ? [1n] : given;
        tickets[lane] = call.post({ kind: "atomic", atomic, rank, address, bytes, operands, isValueUsed: fetches });
        if (!fetches) journal.lastAtomic = journal.lastUpdate = tickets[lane];
      }
      if (atomic !== "load") publishOutside(warp, mask);
      if (!fetches) warp.noteStore(mask, false);
    },
  };
  const parameters = [POINTER, ...Array<number>(operandCount).fill(bytes), INT];
  return fetches ? { parameters, result: { bytes }, stages: [send, fetchResults] } : { parameters, stages: [send] };
}

/** The parameters of a signal, which are the last of each function that sends one. */
export const SIGNAL_PARAMETERS = [POINTER, UINT64, INT, INT];

/** `first` is the position of the flag among the parameters. */
export function sendSignal(call: Call, lane: number, first: number): void {
  const update = call.int(lane, first + 2);
  if (update !== NVSHMEM_SIGNAL_SET && update !== NVSHMEM_SIGNAL_ADD) {
    throw call.refuse(lane, `with the operation ${update}, which is neither NVSHMEM_SIGNAL_SET nor NVSHMEM_SIGNAL_ADD`);
  }
  call.journal.lastAtomic = call.post({
    kind: "atomic",
    atomic: update === NVSHMEM_SIGNAL_SET ? "store" : "add",
    rank: call.peer(lane, first + 3),
    address: call.symmetric(lane, first, UINT64, UINT64),
    bytes: UINT64,
    operands: [call.bits(lane, first + 1)],
  });
  publishOutside(call.warp, 1 << lane);
  call.warp.noteStore(1 << lane, false);
}

const resultUses = new WeakMap<Operation, boolean>();

/** Whether the kernel may look at what a wait gives. Compilers fetch that right after the call, even to drop it. */
function usesResult({ warp, site }: Call): boolean {
  const { program } = warp.launch;
  if (!resultUses.has(warp.operation)) {
    const next = program.operations[warp.operation.pc + site.definition.stages.length];
    const isDropped = next.instruction.opcode.startsWith("ld.param") && !isUsed(program, next);
    resultUses.set(warp.operation, site.definition.result !== undefined && !isDropped);
  }
  return resultUses.get(warp.operation) as boolean;
}

/** Lanes that wait for the same thing share a ticket. */
const beginWait: Stage = {
  run(call, mask) {
    const posted = new Map<string, Ticket>();
    for (const lane of lanesOf(mask)) {
      const key = call.argumentsOf(lane).join();
      const comparison = COMPARISONS[call.int(lane, 1)] as Comparison | undefined;
      if (comparison === undefined)
        throw call.refuse(lane, `with ${call.int(lane, 1)}, which is no NVSHMEM_CMP constant`);
      const address = call.symmetric(lane, 0, UINT64, UINT64);
      const wait = { kind: "wait", address, comparison, value: call.bits(lane, 2) } as const;
      const ticket =
        posted.get(key) ?? call.post({ ...wait, isValueUsed: usesResult(call), isRelaxed: leavesFencesToCaller(call) });
      posted.set(key, (call.tickets[lane] = ticket));
    }
  },
};

const endWait: Stage = {
  run(call, mask) {
    const done = call.awaitTickets(mask);
    for (const lane of lanesOf(done)) call.give(lane, (call.tickets[lane] as Ticket).value);
    if (done !== 0) acquireOutside(call, done, leavesFencesToCaller(call));
  },
};

export function addAtomics(catalogue: Catalogue): void {
  for (const [operation, form] of Object.entries(ATOMICS)) {
    for (const type of form.types) {
      catalogue.set(`nvshmem_${type}_atomic_${operation}`, () => atomicFunction(form, bytesOf(DTYPES[type]) as 4 | 8));
    }
  }
  const signal = perLane((call, lane) => sendSignal(call, lane, 0));
  catalogue.set("nvshmemx_signal_op", () => ({ parameters: SIGNAL_PARAMETERS, stages: [signal] }));
  const wait = { parameters: [POINTER, INT, UINT64], stages: [beginWait, endWait] };
  catalogue.set("nvshmem_signal_wait_until", () => ({ ...wait, result: { bytes: UINT64 } }));
  catalogue.set("nvshmem_uint64_wait_until", () => wait);
}
