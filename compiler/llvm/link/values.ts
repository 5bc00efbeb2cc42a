/** Reads and changes the functions and variables of a module. */
import { declareLlvm, takeMessage, type Ref } from "../library.js";

type Next = (from: Ref) => Ref | null;
type Named = (module: Ref, name: string) => Ref | null;

/** The C functions that linking needs. */
export const llvm = declareLlvm<{
  triple(module: Ref): string;
  setTriple(module: Ref, triple: string): void;
  setDataLayout(module: Ref, layout: string): void;
  namedFunction: Named;
  namedVariable: Named;
  namedAlias(module: Ref, name: string, length: number): Ref | null;
  firstFunction: Next;
  nextFunction: Next;
  firstVariable: Next;
  nextVariable: Next;
  firstAlias: Next;
  nextAlias: Next;
  aliasee(alias: Ref): Ref;
  metadataCount(module: Ref, name: string): number;
  metadata(module: Ref, name: string, nodes: BigUint64Array): void;
  metadataString(context: Ref, text: string, length: number): Ref;
  replaceMetadataOperand(node: Ref, index: number, operand: Ref): void;
  stripDebugInfo(module: Ref): number;
  typeOf(value: Ref): Ref;
  valueType(global: Ref): Ref;
  returnType(functionType: Ref): Ref;
  isVariadic(functionType: Ref): number;
  addressSpace(pointerType: Ref): number;
  printType(type: Ref): Ref;
  name(value: Ref): string;
  setName(value: Ref, name: string): void;
  firstUse: Next;
  nextUse: Next;
  user(use: Ref): Ref;
  operand(user: Ref, index: number): Ref;
  replaceUses(value: Ref, by: Ref): void;
  asFunction: Next;
  asVariable: Next;
  asInstruction: Next;
  asUser: Next;
  operandCount(user: Ref): number;
  isThreadLocal(variable: Ref): number;
  integer(type: Ref, value: number, isSigned: number): Ref;
  printValue(value: Ref): Ref;
  isDeclaration(global: Ref): number;
  linkage(global: Ref): number;
  setLinkage(global: Ref, linkage: number): void;
  setComdat(global: Ref, comdat: null): void;
  setSection(global: Ref, section: string): void;
  isConstant(variable: Ref): number;
  isExternallyInitialized(variable: Ref): number;
  deleteVariable(variable: Ref): void;
  convention(fn: Ref): number;
  firstParameter: Next;
  nextParameter: Next;
  attributeKind(name: string, length: number): number;
  createAttribute(context: Ref, kind: number, value: number): Ref;
  addAttribute(fn: Ref, index: number, attribute: Ref): void;
  attribute(fn: Ref, index: number, kind: number): Ref | null;
  removeAttribute(fn: Ref, index: number, kind: number): void;
  textAttribute(fn: Ref, index: number, key: string, length: number): Ref | null;
  textOfAttribute(attribute: Ref, length: [number]): string;
  removeTextAttribute(fn: Ref, index: number, key: string, length: number): void;
  firstBlock: Next;
  nextBlock: Next;
  functionOfBlock(block: Ref): Ref;
  firstInstruction: Next;
  nextInstruction: Next;
  blockOf(instruction: Ref): Ref;
  erase(instruction: Ref): void;
}>({
  triple: "const char *LLVMGetTarget(void *)",
  setTriple: "void LLVMSetTarget(void *, const char *)",
  setDataLayout: "void LLVMSetDataLayout(void *, const char *)",
  namedFunction: "void *LLVMGetNamedFunction(void *, const char *)",
  namedVariable: "void *LLVMGetNamedGlobal(void *, const char *)",
  namedAlias: "void *LLVMGetNamedGlobalAlias(void *, const char *, size_t)",
  firstFunction: "void *LLVMGetFirstFunction(void *)",
  nextFunction: "void *LLVMGetNextFunction(void *)",
  firstVariable: "void *LLVMGetFirstGlobal(void *)",
  nextVariable: "void *LLVMGetNextGlobal(void *)",
  firstAlias: "void *LLVMGetFirstGlobalAlias(void *)",
  nextAlias: "void *LLVMGetNextGlobalAlias(void *)",
  aliasee: "void *LLVMAliasGetAliasee(void *)",
  metadataCount: "uint32_t LLVMGetNamedMetadataNumOperands(void *, const char *)",
  metadata: "void LLVMGetNamedMetadataOperands(void *, const char *, void *)",
  metadataString: "void *LLVMMDStringInContext2(void *, const char *, size_t)",
  replaceMetadataOperand: "void LLVMReplaceMDNodeOperandWith(void *, uint32_t, void *)",
  stripDebugInfo: "int LLVMStripModuleDebugInfo(void *)",
  typeOf: "void *LLVMTypeOf(void *)",
  valueType: "void *LLVMGlobalGetValueType(void *)",
  returnType: "void *LLVMGetReturnType(void *)",
  isVariadic: "int LLVMIsFunctionVarArg(void *)",
  addressSpace: "uint32_t LLVMGetPointerAddressSpace(void *)",
  printType: "void *LLVMPrintTypeToString(void *)",
  name: "const char *LLVMGetValueName(void *)",
  setName: "void LLVMSetValueName(void *, const char *)",
  firstUse: "void *LLVMGetFirstUse(void *)",
  nextUse: "void *LLVMGetNextUse(void *)",
  user: "void *LLVMGetUser(void *)",
  operand: "void *LLVMGetOperand(void *, uint32_t)",
  replaceUses: "void LLVMReplaceAllUsesWith(void *, void *)",
  asFunction: "void *LLVMIsAFunction(void *)",
  asVariable: "void *LLVMIsAGlobalVariable(void *)",
  asInstruction: "void *LLVMIsAInstruction(void *)",
  asUser: "void *LLVMIsAUser(void *)",
  operandCount: "int LLVMGetNumOperands(void *)",
  isThreadLocal: "int LLVMIsThreadLocal(void *)",
  integer: "void *LLVMConstInt(void *, uint64_t, int)",
  printValue: "void *LLVMPrintValueToString(void *)",
  isDeclaration: "int LLVMIsDeclaration(void *)",
  linkage: "int LLVMGetLinkage(void *)",
  setLinkage: "void LLVMSetLinkage(void *, int)",
  setComdat: "void LLVMSetComdat(void *, void *)",
  setSection: "void LLVMSetSection(void *, const char *)",
  isConstant: "int LLVMIsGlobalConstant(void *)",
  isExternallyInitialized: "int LLVMIsExternallyInitialized(void *)",
  deleteVariable: "void LLVMDeleteGlobal(void *)",
  convention: "uint32_t LLVMGetFunctionCallConv(void *)",
  firstParameter: "void *LLVMGetFirstParam(void *)",
  nextParameter: "void *LLVMGetNextParam(void *)",
  attributeKind: "uint32_t LLVMGetEnumAttributeKindForName(const char *, size_t)",
  createAttribute: "void *LLVMCreateEnumAttribute(void *, uint32_t, uint64_t)",
  addAttribute: "void LLVMAddAttributeAtIndex(void *, int, void *)",
  attribute: "void *LLVMGetEnumAttributeAtIndex(void *, int, uint32_t)",
  removeAttribute: "void LLVMRemoveEnumAttributeAtIndex(void *, int, uint32_t)",
  textAttribute: "void *LLVMGetStringAttributeAtIndex(void *, int, const char *, uint32_t)",
  textOfAttribute: "const char *LLVMGetStringAttributeValue(void *, _Out_ uint32_t *)",
  removeTextAttribute: "void LLVMRemoveStringAttributeAtIndex(void *, int, const char *, uint32_t)",
  firstBlock: "void *LLVMGetFirstBasicBlock(void *)",
  nextBlock: "void *LLVMGetNextBasicBlock(void *)",
  functionOfBlock: "void *LLVMGetBasicBlockParent(void *)",
  firstInstruction: "void *LLVMGetFirstInstruction(void *)",
  nextInstruction: "void *LLVMGetNextInstruction(void *)",
  blockOf: "void *LLVMGetInstructionParent(void *)",
  erase: "void LLVMInstructionEraseFromParent(void *)",
});

/** `LLVMLinkage`, of Core.h. The linker takes a definition that is `onDemand` (`linkonce_odr`) only if it is used. */
export const LINKAGE = { external: 0, onDemand: 3, appending: 7, internal: 8, private: 9 } as const;

/** Where an attribute sits. The parameters count from 1. */
export const OF_FUNCTION = -1;
export const OF_RESULT = 0;

function listOf(first: Ref | null, next: Next): Ref[] {
  const all: Ref[] = [];
  for (let each = first; each; each = next(each)) all.push(each);
  return all;
}

export const functionsOf = (module: Ref): Ref[] => listOf(llvm.firstFunction(module), llvm.nextFunction);
export const variablesOf = (module: Ref): Ref[] => listOf(llvm.firstVariable(module), llvm.nextVariable);
export const aliasesOf = (module: Ref): Ref[] => listOf(llvm.firstAlias(module), llvm.nextAlias);
export const globalsOf = (module: Ref): Ref[] => [...functionsOf(module), ...variablesOf(module), ...aliasesOf(module)];
export const parametersOf = (fn: Ref): Ref[] => listOf(llvm.firstParameter(fn), llvm.nextParameter);
export const usersOf = (value: Ref): Ref[] => listOf(llvm.firstUse(value), llvm.nextUse).map((use) => llvm.user(use));

export const instructionsOf = (fn: Ref): Ref[] =>
  listOf(llvm.firstBlock(fn), llvm.nextBlock).flatMap((block) =>
    listOf(llvm.firstInstruction(block), llvm.nextInstruction),
  );

export const namedGlobal = (module: Ref, name: string): Ref | null =>
  llvm.namedFunction(module, name) ??
  llvm.namedVariable(module, name) ??
  llvm.namedAlias(module, name, Buffer.byteLength(name));

export const isDefined = (global: Ref): boolean => !llvm.isDeclaration(global);

export function isLocal(global: Ref): boolean {
  const linkage = llvm.linkage(global);
  return linkage === LINKAGE.internal || linkage === LINKAGE.private;
}

export const typeText = (type: Ref): string => takeMessage(llvm.printType(type));

const kindOf = (attribute: string): number => llvm.attributeKind(attribute, attribute.length);

export const hasAttribute = (fn: Ref, attribute: string, index = OF_FUNCTION): boolean =>
  llvm.attribute(fn, index, kindOf(attribute)) !== null;

export const addAttribute = (context: Ref, fn: Ref, attribute: string): void =>
  llvm.addAttribute(fn, OF_FUNCTION, llvm.createAttribute(context, kindOf(attribute), 0));

export const removeAttribute = (fn: Ref, attribute: string): void =>
  llvm.removeAttribute(fn, OF_FUNCTION, kindOf(attribute));

/** Removes an attribute such as `"target-cpu"="sm_90"`, and gives its value. */
export function takeTextAttribute(fn: Ref, key: string): string | undefined {
  const attribute = llvm.textAttribute(fn, OF_FUNCTION, key, key.length);
  const text = attribute ? llvm.textOfAttribute(attribute, [0]) : undefined;
  llvm.removeTextAttribute(fn, OF_FUNCTION, key, key.length);
  return text;
}

/** Whether a variable's first value has the address of a variable or a function in it. */
export function holdsAddresses(variable: Ref, globals: readonly Ref[]): boolean {
  const constants = new Set(globals);
  for (const each of constants) {
    for (const user of usersOf(each)) {
      if (user === variable) return true;
      if (!llvm.asInstruction(user)) constants.add(user);
    }
  }
  return false;
}

/** Whether the code of `fn` may come to use `value`, through any chain of calls and constants. */
export function reaches(fn: Ref, value: Ref): boolean {
  const seen = new Set([value]);
  for (const each of seen) {
    for (const user of usersOf(each)) {
      seen.add(llvm.asInstruction(user) ? llvm.functionOfBlock(llvm.blockOf(user)) : user);
    }
  }
  return seen.has(fn);
}
