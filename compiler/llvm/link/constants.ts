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
  asInteger: "void *LLVMIsAConstantInt(void *)",
  asExpression: "void *LLVMIsAConstantExpr(void *)",
  opcode: "int LLVMGetConstOpcode(void *)",
  valueOf: "int64_t LLVMConstIntGetSExtValue(void *)",
});

/** `LLVMTypeKind` and `LLVMOpcode`, of Core.h. */
const TYPE_KIND = { integer: 8, structure: 10 } as const;
const GET_ELEMENT_POINTER = 29;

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

/** Makes 0 of each load of an integer field at a constant address, and says whether there was one. */
export function assumeZero(module: Ref, pointer: Ref, { offset, bytes }: Field): boolean {
  let found = false;
  for (const user of new Set(usersOf(pointer))) {
    if (c.asExpression(user) && c.opcode(user) === GET_ELEMENT_POINTER) {
      found = assumeZero(module, user, { offset: offset - offsetOf(module, user), bytes }) || found;
    } else if (offset === 0 && c.asLoad(user)) {
      const type = llvm.typeOf(user);
      if (c.typeKind(type) !== TYPE_KIND.integer || bytesOfType(module, type) !== bytes) continue;
      replace(user, 0);
      found = true;
    }
  }
  return found;
}
