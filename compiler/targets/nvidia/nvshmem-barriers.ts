/**
 * NVSHMEM's bitcode has its barrier inlined wherever a collective uses it. For a block that is seven variants of one
 * algorithm, up to six times in a reduction, and two thirds of its code. This turns each copy back into a call:
 *
 *     switch (isOneMachine ? team.size : radix) {
 *       case 2: disseminate<2>(team);                =>   nvshmemx_team_sync_block(team.index);
 *       ...
 *     }
 *
 * That function is a barrier of the block and then the same switch; see `non_abi/device/coll/barrier.cuh`. A copy of
 * any other form is left as it is.
 */
import { declareLlvm, takeMessage, type Ref } from "../../llvm/library.js";
import { addAttribute, isDefined, llvm, removeAttribute, typeText, usersOf } from "../../llvm/link/values.js";

export const BLOCK_SYNC = "nvshmemx_team_sync_block";

type Next = (value: Ref) => Ref | null;

const c = declareLlvm<{
  contextOf(type: Ref): Ref;
  createBuilder(context: Ref): Ref;
  disposeBuilder(builder: Ref): void;
  positionBefore(builder: Ref, instruction: Ref): void;
  field(builder: Ref, structure: Ref, pointer: Ref, index: number, name: string): Ref;
  load(builder: Ref, type: Ref, pointer: Ref, name: string): Ref;
  call(builder: Ref, type: Ref, fn: Ref, args: BigUint64Array, count: number, name: string): Ref;
  jump(builder: Ref, block: Ref): Ref;
  asCall: Next;
  asSelect: Next;
  asSwitch: Next;
  asPhi: Next;
  asField: Next;
  previous: Next;
  calledValue(call: Ref): Ref;
  indexedType(pointer: Ref): Ref;
  terminator(block: Ref): Ref;
  successorCount(terminator: Ref): number;
  successor(terminator: Ref, index: number): Ref;
}>({
  contextOf: "void *LLVMGetTypeContext(void *)",
  createBuilder: "void *LLVMCreateBuilderInContext(void *)",
  disposeBuilder: "void LLVMDisposeBuilder(void *)",
  positionBefore: "void LLVMPositionBuilderBefore(void *, void *)",
  field: "void *LLVMBuildStructGEP2(void *, void *, void *, uint32_t, const char *)",
  load: "void *LLVMBuildLoad2(void *, void *, void *, const char *)",
  call: "void *LLVMBuildCall2(void *, void *, void *, void *, uint32_t, const char *)",
  jump: "void *LLVMBuildBr(void *, void *)",
  asCall: "void *LLVMIsACallInst(void *)",
  asSelect: "void *LLVMIsASelectInst(void *)",
  asSwitch: "void *LLVMIsASwitchInst(void *)",
  asPhi: "void *LLVMIsAPHINode(void *)",
  asField: "void *LLVMIsAGetElementPtrInst(void *)",
  previous: "void *LLVMGetPreviousInstruction(void *)",
  calledValue: "void *LLVMGetCalledValue(void *)",
  indexedType: "void *LLVMGetGEPSourceElementType(void *)",
  terminator: "void *LLVMGetBasicBlockTerminator(void *)",
  successorCount: "uint32_t LLVMGetNumSuccessors(void *)",
  successor: "void *LLVMGetSuccessor(void *, uint32_t)",
});

const RADICES = "2,4,8,16,32";
const TEAM_TYPE = /^%struct\.nvshmemi_team_v3\b/;
/** Where that structure has `team_idx`, which is the team's handle. */
const TEAM_INDEX_FIELD = 5;
const BLOCK_BARRIER = /^llvm\.nvvm\.barrier(0|\.cta\.sync\.aligned\.all)$/;

const calleeOf = (value: Ref | null): string => (value && c.asCall(value) ? llvm.name(c.calledValue(value)) : "");

/** Each version of LLVM's C API gives a switch's cases in another way, so they are read from its text. */
function picksRadix(value: Ref): boolean {
  if (!c.asSwitch(value)) return false;
  const cases = [...takeMessage(llvm.printValue(value)).matchAll(/i32 (\d+), label/g)];
  return cases.map(([, radix]) => radix).join() === RADICES;
}

/** Follows a load of the radix through `select(isOneMachine, size, max(min(radix, size), 2))` to its switches. */
const switchesOn = (radix: Ref): Ref[] =>
  usersOf(radix)
    .filter((user) => calleeOf(user) === "llvm.smin.i32")
    .flatMap(usersOf)
    .filter((user) => calleeOf(user) === "llvm.smax.i32")
    .flatMap(usersOf)
    .filter((user) => c.asSelect(user))
    .flatMap(usersOf)
    .filter(picksRadix);

/** The address of the team's field that `isOneMachine` is loaded from. */
function teamFieldOf(choice: Ref): Ref | undefined {
  let value = choice;
  while (llvm.asInstruction(value) && !c.asField(value) && !c.asPhi(value)) value = llvm.operand(value, 0);
  return c.asField(value) && TEAM_TYPE.test(typeText(c.indexedType(value))) ? value : undefined;
}

function successorsOf(block: Ref): Ref[] {
  const terminator = c.terminator(block);
  return Array.from({ length: c.successorCount(terminator) }, (_, i) => c.successor(terminator, i));
}

/** The block in which the cases meet, if each comes to it straight from its last barrier and brings no value. */
function endOf(choice: Ref): Ref | undefined {
  const start = llvm.blockOf(choice);
  const edges = new Map<Ref, Ref[]>([[start, []]]);
  const cases = successorsOf(start);
  const reached = cases.map((first) => {
    const blocks = new Set([first]);
    for (const block of blocks) {
      if (!edges.has(block)) edges.set(block, successorsOf(block));
      for (const next of edges.get(block) ?? []) blocks.add(next);
    }
    return blocks;
  });
  const isAfter = (block: Ref): boolean => reached.every((blocks) => blocks.has(block));
  const last = [...edges].filter(([block, nexts]) => !isAfter(block) && nexts.some(isAfter));
  const [end, another] = new Set(last.flatMap(([, nexts]) => nexts));
  if (end === undefined || another !== undefined) return undefined;
  const hasPhi = [end, ...cases].some((block) => c.asPhi(llvm.firstInstruction(block) as Ref));
  const endsInBarriers = last.every(([block]) => BLOCK_BARRIER.test(calleeOf(c.previous(c.terminator(block)))));
  return endsInBarriers && !hasPhi ? end : undefined;
}

function replaceByCall(choice: Ref, sync: Ref): void {
  const field = teamFieldOf(choice);
  const end = field && endOf(choice);
  if (!field || !end) return;
  const i32 = llvm.typeOf(llvm.operand(choice, 0));
  const b = c.createBuilder(c.contextOf(i32));
  c.positionBefore(b, choice);
  const team = c.load(b, i32, c.field(b, c.indexedType(field), llvm.operand(field, 0), TEAM_INDEX_FIELD, ""), "");
  c.call(b, llvm.valueType(sync), sync, BigUint64Array.of(team), 1, "");
  c.jump(b, end);
  c.disposeBuilder(b);
  llvm.erase(choice);
}

/** `radices` are the module's loads of the setting for the radix. */
export function shareBarriers(module: Ref, radices: readonly Ref[]): void {
  const sync = llvm.namedFunction(module, BLOCK_SYNC);
  if (!sync || !isDefined(sync)) return;
  removeAttribute(sync, "alwaysinline");
  addAttribute(c.contextOf(llvm.typeOf(sync)), sync, "noinline");
  for (const choice of radices.flatMap(switchesOn)) {
    if (llvm.functionOfBlock(llvm.blockOf(choice)) !== sync) replaceByCall(choice, sync);
  }
}
