/** Replaces what linked code asks at run time by what is known when it is linked. */
import { declareLlvm, takeMessage, type Ref } from "../library.js";
import { llvm, usersOf } from "./values.js";

const c = declareLlvm<{
  layout(module: Ref): Ref;
  sizeOf(layout: Ref, type: Ref): number | bigint;
  offsetOf(layout: Ref, structure: Ref, index: number): number | bigint;
  typeKind(type: Ref): number;
  fieldType(structure: Ref, index: number): Ref;
  elementType(array: Ref): Ref;
  indexedType(pointer: Ref): Ref;
  asLoad(value: Ref): Ref | null;
  asComparison(value: Ref): Ref | null;
  predicate(comparison: Ref): number;
  asInteger(value: Ref): Ref | null;
  asExpression(value: Ref): Ref | null;
  opcode(expression: Ref): number;
  valueOf(integer: Ref): number | bigint;
}>({
  layout: "void *LLVMGetModuleDataLayout(void *)",
  sizeOf: "uint64_t LLVMABISizeOfType(void *, void *)",
  offsetOf: "uint64_t LLVMOffsetOfElement(void *, void *, uint32_t)",
  typeKind: "int LLVMGetTypeKind(void *)",
  fieldType: "void *LLVMStructGetTypeAtIndex(void *, uint32_t)",
  elementType: "void *LLVMGetElementType(void *)",
  indexedType: "void *LLVMGetGEPSourceElementType(void *)",
  asLoad: "void *LLVMIsALoadInst(void *)",
  asComparison: "void *LLVMIsAICmpInst(void *)",
  predicate: "int LLVMGetICmpPredicate(void *)",
  asInteger: "void *LLVMIsAConstantInt(void *)",
  asExpression: "void *LLVMIsAConstantExpr(void *)",
  opcode: "int LLVMGetConstOpcode(void *)",
  valueOf: "int64_t LLVMConstIntGetSExtValue(void *)",
});

/** `LLVMTypeKind` and `LLVMOpcode`, of Core.h. */
const TYPE_KIND = { integer: 8, structure: 10 } as const;
const GET_ELEMENT_POINTER = 29;
/** By `LLVMIntPredicate`: `ugt`, `uge`, `ult` and `ule`. */
const ASKS_IF_LESS: Readonly<Partial<Record<number, boolean>>> = { 34: false, 35: false, 36: true, 37: true };

function replace(instruction: Ref, value: number): void {
  llvm.replaceUses(instruction, llvm.integer(llvm.typeOf(instruction), value, 0));
  llvm.erase(instruction);
}

function callsOf(module: Ref, name: string): Ref[] {
  const fn = llvm.namedFunction(module, name);
  return fn ? usersOf(fn).filter((user) => llvm.asInstruction(user)) : [];
}

/** Gives each call of a function, such as one that reads the size of the block, its known result. */
export function answerCalls(module: Ref, results: Readonly<Record<string, number>>): void {
  for (const [name, result] of Object.entries(results)) for (const call of callsOf(module, name)) replace(call, result);
}

/** The definition of the variable behind a pointer and its casts. */
function textPointedTo(pointer: Ref): string {
  let value = pointer;
  while (!llvm.asVariable(value) && llvm.asUser(value) && llvm.operandCount(value) > 0) value = llvm.operand(value, 0);
  return takeMessage(llvm.printValue(value));
}

/** NVIDIA's libdevice asks `__nvvm_reflect("__CUDA_ARCH")` and the like which variant to be. The default answer is 0. */
export function answerReflection(module: Ref, answers: Readonly<Record<string, number>>): void {
  const names = ["__nvvm_reflect", "__nvvm_reflect_ocl", "llvm.nvvm.reflect"];
  for (const call of names.flatMap((name) => callsOf(module, name))) {
    const question = /c"(\w+)\\00"/.exec(textPointedTo(llvm.operand(call, 0)))?.[1] ?? "";
    replace(call, Object.hasOwn(answers, question) ? answers[question] : 0);
  }
}

export const bytesOfType = (module: Ref, type: Ref): number => Number(c.sizeOf(c.layout(module), type));

/** How far a constant `getelementptr` moves its pointer. It is NaN if an index is no plain number. */
function offsetOf(module: Ref, pointer: Ref): number {
  let type = c.indexedType(pointer);
  let offset = 0;
  for (let i = 1; i < llvm.operandCount(pointer); i++) {
    if (!c.asInteger(llvm.operand(pointer, i))) return NaN;
    const index = Number(c.valueOf(llvm.operand(pointer, i)));
    if (i > 1 && c.typeKind(type) === TYPE_KIND.structure) {
      offset += Number(c.offsetOf(c.layout(module), type, index));
      type = c.fieldType(type, index);
    } else {
      if (i > 1) type = c.elementType(type);
      offset += index * bytesOfType(module, type);
    }
  }
  return offset;
}

export interface Field {
  readonly offset: number;
  readonly bytes: number;
}

/** The loads of an integer field at a constant address. */
export function loadsOf(module: Ref, pointer: Ref, { offset, bytes }: Field): Ref[] {
  return [...new Set(usersOf(pointer))].flatMap((user) => {
    if (c.asExpression(user) && c.opcode(user) === GET_ELEMENT_POINTER) {
      return loadsOf(module, user, { offset: offset - offsetOf(module, user), bytes });
    }
    if (offset !== 0 || !c.asLoad(user)) return [];
    const type = llvm.typeOf(user);
    return c.typeKind(type) === TYPE_KIND.integer && bytesOfType(module, type) === bytes ? [user] : [];
  });
}

/** Gives each load of a variable's field this value, and says whether there was one. */
export function assumeValue(module: Ref, variable: Ref, field: Field, value: number): boolean {
  const loads = loadsOf(module, variable, field);
  for (const load of loads) replace(load, value);
  return loads.length > 0;
}

/** Decides each unsigned comparison of a field with another number as if the field were less. Other uses keep its value. */
export function assumeExceeded(module: Ref, variable: Ref, field: Field): void {
  for (const load of loadsOf(module, variable, field)) {
    for (const comparison of new Set(usersOf(load).filter((user) => c.asComparison(user)))) {
      const asksIfLess = ASKS_IF_LESS[c.predicate(comparison)];
      const isOnLeft = llvm.operand(comparison, 0) === load;
      if (asksIfLess !== undefined) replace(comparison, Number(asksIfLess === isOnLeft));
    }
  }
}
