/** Reads the dtypes and ranks of a kernel's parameters from its annotations, with TypeScript's checker. */
import { dirname, join } from "node:path";
import type TS from "typescript";
import { isDTypeName, type DTypeName } from "../../core/dtypes.js";
import { loadTypeScript, packageRoot } from "../../core/package.js";
import { leavesOf, type Group, type KernelParameter, type LeafType } from "./parameter.js";

/** An annotation that leaves something open, or that no argument can have. */
export interface OpenType {
  readonly kind: "open";
  readonly isArray: boolean;
  /** Whether it is a tensor or an array of them, whatever else is open. */
  readonly hasTensors: boolean;
  /** Whether the whole program may know more. */
  readonly isUnresolved: boolean;
  /** Set for a tensor of which only the dtype is open, as in `Tensor<T, 2>`. */
  readonly rank?: number;
  /** The annotation, for a message. */
  describe(): string;
}

export type AnnotatedType = LeafType | OpenType | Group<LeafType | OpenType>;

export interface AnnotatedParameter {
  readonly name: string;
  readonly type: AnnotatedType;
  /** It is the last, is destructured, and holds no tensor. So it is the constants, unless the user says otherwise. */
  readonly mayBeConstants: boolean;
  /** That verdict rests on a type that the small program lacks. */
  readonly isDoubtful: boolean;
}

export function openIn(parameters: readonly KernelParameter<AnnotatedType>[]): KernelParameter<OpenType>[] {
  return leavesOf<LeafType | OpenType>(parameters).flatMap(({ name, type }) =>
    type.kind === "open" ? { name, type } : [],
  );
}

/** Set on first use, so that a mistake on the command line is reported without the wait. */
let ts: typeof TS;

/** Stands in for lib.d.ts, which takes longer to read than a kernel takes to compile. */
const SMALL_LIBRARY = {
  path: "/tilec/lib.d.ts",
  text: `
    interface Array<T> { length: number; [index: number]: T }
    interface ReadonlyArray<T> { readonly length: number; readonly [index: number]: T }
    interface Function {} interface CallableFunction extends Function {} interface NewableFunction extends Function {}
    interface Object {} interface Boolean {} interface Number {} interface String {} interface RegExp {}
    interface IArguments {}`,
};

/** The modules of tilec that declare `kernel`, its options, `Tensor` and the dtypes. */
const ANNOTATION_MODULE = /\/(kernel|signature|spec|tensor|dtypes)\.js$/;

/** A generic type can recur without ever repeating. */
const DEEPEST_TYPE = 8;

function projectOptions(file: string): TS.CompilerOptions {
  const path = ts.findConfigFile(dirname(file), ts.sys.fileExists);
  const host = { ...ts.sys, readDirectory: () => [], onUnRecoverableConfigFileDiagnostic: () => undefined };
  return (path && ts.getParsedCommandLineOfConfigFile(path, undefined, host)?.options) || {};
}

/** A `small` program has the file, those it imports by a relative path, and the types of tilec that annotations name. */
function createProgram(file: string, small: boolean): TS.Program {
  const options: TS.CompilerOptions = {
    ...(small ? { noLib: true } : { ...projectOptions(file), lib: ["lib.es2023.d.ts"] }),
    module: ts.ModuleKind.Preserve,
    moduleResolution: ts.ModuleResolutionKind.Bundler,
    target: ts.ScriptTarget.ES2023,
    strict: true,
    allowJs: true,
    noEmit: true,
    types: [],
  };
  const host = ts.createCompilerHost(options);
  const { readFile } = host;
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseForTypeInfo;
  host.readFile = (path) => (path === SMALL_LIBRARY.path ? SMALL_LIBRARY.text : readFile(path));

  const ownTypes = join(packageRoot(), "dist", "types");
  const entry = ts.sys.resolvePath(join(ownTypes, "runtime", "index.d.ts"));
  const insidePackage = ts.sys.resolvePath(join(packageRoot(), "dist", "index.d.ts"));
  const isWanted = (name: string, importer: string) =>
    ts.sys.resolvePath(importer).startsWith(ownTypes) ? ANNOTATION_MODULE.test(name) : /^(tilec$|\.)/.test(name);
  host.resolveModuleNameLiterals = (literals, importer) =>
    literals.map(({ text: name }) => {
      // Of `tilec/dist`, annotations name only the types of teams and options, which one module declares.
      if (small && name === "tilec/dist") return ts.resolveModuleName("../compiler/api/ranks.js", entry, options, host);
      if (small && !isWanted(name, importer)) return { resolvedModule: undefined };
      // The file may be outside any project, so tilec is resolved from within itself.
      return ts.resolveModuleName(name, /^tilec(\/|$)/.test(name) ? insidePackage : importer, options, host);
    });
  return ts.createProgram(small ? [SMALL_LIBRARY.path, file] : [file], options, host);
}

class AnnotationReader {
  private readonly checker: TS.TypeChecker;
  private readonly exports: TS.Type | undefined;

  constructor(
    file: string,
    private readonly small: boolean,
  ) {
    const program = createProgram(file, small);
    this.checker = program.getTypeChecker();
    const source = program.getSourceFile(file);
    const module = source && this.checker.getSymbolAtLocation(source);
    this.exports = module && this.checker.getTypeOfSymbol(module);
  }

  parametersOf(exportPath: readonly string[]): AnnotatedParameter[] | undefined {
    const kernel = exportPath.reduce((type, name) => type && this.property(type, name), this.exports);
    const parameters = kernel?.getCallSignatures()[0]?.parameters;
    return parameters?.map((parameter, position) => {
      const declaration =
        parameter.valueDeclaration && ts.isParameter(parameter.valueDeclaration)
          ? parameter.valueDeclaration
          : undefined;
      const target = declaration?.name;
      const pattern = target && ts.isObjectBindingPattern(target) ? target : undefined;
      const name = pattern ? "" : target && ts.isArrayBindingPattern(target) ? `arg${position}` : parameter.name;
      const type = this.classify(this.checker.getTypeOfSymbol(parameter), []);
      const leaves = leavesOf<LeafType | OpenType>([{ name, type }]).map((leaf) => leaf.type);
      const hasTensors = leaves.some(
        (leaf) => leaf.kind === "tensor" || leaf.kind === "list" || (leaf.kind === "open" && leaf.hasTensors),
      );
      // A constant's default may be an object with a tensor that the kernel never reads.
      const isRequired = pattern?.elements.some(({ initializer }) => !initializer);
      const mayBeConstants = pattern !== undefined && position === parameters.length - 1 && !(hasTensors && isRequired);
      const isUnresolved =
        declaration?.type !== undefined && leaves.some((leaf) => leaf.kind === "open" && leaf.isUnresolved);
      return { name, type, mayBeConstants, isDoubtful: mayBeConstants && isRequired === true && isUnresolved };
    });
  }

  private property(type: TS.Type, name: string): TS.Type | undefined {
    const symbol = this.checker.getPropertyOfType(type, name);
    return symbol && this.checker.getTypeOfSymbol(symbol).getNonNullableType();
  }

  private dtypeOf(type: TS.Type): DTypeName | undefined {
    if (type.flags & ts.TypeFlags.BooleanLike) return "bool";
    const brand = this.property(type, "__dtype");
    return brand?.isStringLiteral() && isDTypeName(brand.value) ? brand.value : undefined;
  }

  /** An optional one counts as present. `outer` has the groups around it, so that a recursive type ends. */
  private classify(declared: TS.Type, outer: readonly TS.Type[]): AnnotatedType {
    if (declared.flags & ts.TypeFlags.Undefined) return { kind: "absent" };
    const present = declared.getNonNullableType();
    const type = this.checker.getBaseConstraintOfType(present) ?? present;
    const dtype = this.dtypeOf(type);
    if (dtype) return { kind: "scalar", dtype };
    if (type.flags & ts.TypeFlags.NumberLike) return { kind: "index" };
    if (type.flags & ts.TypeFlags.BigIntLike) return { kind: "scalar", dtype: "i64", bigint: true };
    if (this.isTensor(type)) return this.classifyTensor(type) ?? this.open(declared, type);
    if (outer.includes(type) || outer.length >= DEEPEST_TYPE) return this.open(declared, type);
    const group = this.checker.isTupleType(type)
      ? this.classifyTuple(type as TS.TupleTypeReference, [...outer, type])
      : this.classifyObject(type, [...outer, type]);
    return group ?? this.open(declared, type);
  }

  private isTensor(type: TS.Type): boolean {
    return this.checker.getPropertyOfType(type, "__rank") !== undefined;
  }

  private open(declared: TS.Type, type: TS.Type): OpenType {
    const item = type.getNumberIndexType() ?? type.getStringIndexType();
    return {
      kind: "open",
      isArray: this.checker.isArrayType(type) || this.checker.isTupleType(type),
      hasTensors: this.isTensor(item ?? type),
      isUnresolved: Boolean((item ?? type).flags & ts.TypeFlags.Any) || this.mayLackMembers(type),
      rank: this.isTensor(type) ? this.rankOf(type) : undefined,
      describe: () => this.checker.typeToString(declared),
    };
  }

  /** An interface silently loses what it inherits from a type that the small program lacks, such as `Pick`. */
  private mayLackMembers(type: TS.Type): boolean {
    if (type.isIntersection()) return type.types.some((each) => this.mayLackMembers(each));
    const declarations = type.getSymbol()?.declarations ?? [];
    return this.small && declarations.some((each) => ts.isInterfaceDeclaration(each) && each.heritageClauses);
  }

  private classifyTuple(type: TS.TupleTypeReference, outer: readonly TS.Type[]): AnnotatedType | undefined {
    if (type.target.combinedFlags & ts.ElementFlags.Variable) return undefined;
    const items = this.checker.getTypeArguments(type).map((element) => this.classify(element, outer));
    const item = items.at(0);
    const isList =
      item?.kind === "tensor" &&
      items.every((other) => other.kind === "tensor" && other.dtype === item.dtype && other.rank === item.rank);
    return isList ? { kind: "list", item, length: items.length } : { kind: "tuple", parts: [...items.entries()] };
  }

  private classifyObject(type: TS.Type, outer: readonly TS.Type[]): AnnotatedType | undefined {
    const isObject = type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection);
    if (!isObject || type.getCallSignatures().length > 0 || this.checker.getIndexInfosOfType(type).length > 0)
      return undefined;
    const members = this.checker.getPropertiesOfType(type);
    if (members.length === 0 || this.mayLackMembers(type)) return undefined;
    return {
      kind: "object",
      parts: members.map((member) => [member.name, this.classify(this.checker.getTypeOfSymbol(member), outer)]),
    };
  }

  /** By structure, so that an alias or a subtype of `Tensor` does as well. */
  private classifyTensor(type: TS.Type): LeafType | undefined {
    const element = this.property(type, "dtype")?.getCallSignatures()[0]?.getReturnType();
    const dtype = element && this.dtypeOf(element);
    const rank = this.rankOf(type);
    return dtype && rank !== undefined ? { kind: "tensor", dtype, rank } : undefined;
  }

  private rankOf(tensor: TS.Type): number | undefined {
    const parameter = this.property(tensor, "__rank")?.getCallSignatures()[0]?.parameters[0];
    const rank = parameter && this.checker.getTypeOfSymbol(parameter);
    return rank?.isNumberLiteral() ? rank.value : undefined;
  }
}

export interface Annotations {
  /** The parameters of an export. `areGiven` says whether what they leave open is known otherwise. */
  parametersOf(
    exportPath: readonly string[],
    areGiven: (parameters: readonly AnnotatedParameter[]) => boolean,
  ): AnnotatedParameter[] | undefined;
}

/** Asks a small program first, and builds the whole one only if that leaves a type open. */
export function readAnnotations(file: string): Annotations {
  ts = loadTypeScript("checker");
  const small = new AnnotationReader(file, true);
  let whole: AnnotationReader | undefined;
  return {
    parametersOf(exportPath, areGiven) {
      const parameters = small.parametersOf(exportPath);
      const isCertain = parameters?.every(({ isDoubtful }) => !isDoubtful);
      const positional = parameters?.filter(({ mayBeConstants }) => !mayBeConstants) ?? [];
      if (parameters && isCertain && (openIn(positional).length === 0 || areGiven(parameters))) return parameters;
      return (whole ??= new AnnotationReader(file, false)).parametersOf(exportPath);
    },
  };
}
