import { TilecError } from "../../core/errors.js";
import { parseTarget } from "../../core/ptx/requirements.js";
import { canRun, findArchitecture, type Architecture, type PtxTarget } from "./architectures.js";
import type { Entry, LaunchCounts, LaunchOptions } from "./interface.js";
import { checkGeometry } from "./machine/geometry.js";
import { interleave } from "./machine/interleave.js";
import { Launch } from "./machine/launch.js";
import type { Allocation, GlobalMemory } from "./memory/global.js";
import { literalBits } from "./numerics/formats.js";
import { parseModule } from "./syntax/parser.js";
import type { Operand, Variable } from "./syntax/tree.js";
import { addressFunctions } from "./translate/calls.js";
import { atLine, translateKernel } from "./translate/kernel.js";
import { invalid } from "./translate/operands.js";
import type { Program } from "./translate/program.js";
import { measure } from "./translate/storage.js";
import { bitsOf, declaredType, type PtxType } from "./translate/types.js";
import { checkParameterSpace, checkVersion } from "./versions.js";

/** PTX text, loaded on a simulated device. */
export interface PtxModule {
  readonly entries: readonly Entry[];
  /** The entry of this name or, with no name, the only one. */
  entry(name?: string): Entry;
  /** A `.global` or `.const` variable, as `cuModuleGetGlobal` gives it. */
  variable(name: string): Allocation | undefined;
  /** All of those. */
  readonly variables: readonly Allocation[];
  /** Runs an entry to its end, or throws the first fault. `parameters` is laid out as `Entry.parameters` says. */
  launch(entry: string, options: LaunchOptions, parameters: Uint8Array): LaunchCounts;
  /**
   * Runs an entry on several devices at once, which may wait for each other through bytes that their memories share. Each
   * memory must have a copy of `variables`, at the same addresses. The checker sees each device's accesses apart.
   */
  launchOnEach(memories: readonly GlobalMemory[], entry: string, options: LaunchOptions, parameters: Uint8Array): void;
  /** Frees the module's variables. */
  unload(): void;
}

/** Parses and translates every kernel of a module. What the simulator or the architecture lacks is an error here. */
export function loadPtx(text: string, architecture: string, memory: GlobalMemory): PtxModule {
  return new LoadedModule(text, findArchitecture(architecture), memory);
}

function checkTarget(name: string, architecture: Architecture): PtxTarget {
  const target = parseTarget(name);
  if (target === undefined) throw invalid(`"${name}" is not a PTX target`);
  if (canRun(architecture, target)) return target;
  throw new TilecError("wrong-architecture", `PTX for ${name} cannot run on ${architecture.name}`);
}

class LoadedModule implements PtxModule {
  readonly entries: readonly Entry[];
  private readonly programs = new Map<string, Program>();
  private readonly globals = new Map<string, Allocation>();
  private readonly addresses: Map<string, number>;

  constructor(
    text: string,
    private readonly architecture: Architecture,
    private readonly memory: GlobalMemory,
  ) {
    const tree = parseModule(text);
    const functionAddresses = addressFunctions(tree);
    this.addresses = new Map(functionAddresses);
    const context = {
      tree,
      target: checkTarget(tree.target, architecture),
      addresses: this.addresses,
      functionAddresses,
    };
    try {
      const variables = tree.variables.filter(({ space }) => space === "global" || space === "const");
      for (const variable of variables) atLine(variable.line, () => this.allocate(variable));
      for (const variable of variables) atLine(variable.line, () => this.initialize(variable));
      for (const routine of tree.routines.values()) {
        if (routine.isEntry && routine.body !== undefined)
          this.programs.set(routine.name, translateKernel(routine, context));
      }
      checkVersion(text, tree.version, context.target);
      for (const { entry } of this.programs.values()) checkParameterSpace(entry, tree.version);
    } catch (error) {
      this.unload();
      throw error;
    }
    this.entries = [...this.programs.values()].map(({ entry }) => entry);
  }

  entry(name?: string): Entry {
    return this.program(name).entry;
  }

  variable(name: string): Allocation | undefined {
    return this.globals.get(name);
  }

  get variables(): readonly Allocation[] {
    return [...this.globals.values()];
  }

  launch(entry: string, options: LaunchOptions, parameters: Uint8Array): LaunchCounts {
    return this.prepare(this.memory, entry, options, parameters).run();
  }

  launchOnEach(memories: readonly GlobalMemory[], entry: string, options: LaunchOptions, parameters: Uint8Array): void {
    const seed = (options.seed ?? 0) * memories.length;
    interleave(memories.map((memory, i) => this.prepare(memory, entry, { ...options, seed: seed + i }, parameters)));
  }

  unload(): void {
    for (const allocation of this.globals.values()) this.memory.free(allocation);
    this.globals.clear();
  }

  private prepare(memory: GlobalMemory, entry: string, options: LaunchOptions, parameters: Uint8Array): Launch {
    const program = this.program(entry);
    const { parameterBytes } = program.entry;
    if (parameters.byteLength < parameterBytes) {
      const sizes = `it takes ${parameterBytes} bytes of parameters, not ${parameters.byteLength}`;
      throw new TilecError("invalid-launch", `cannot launch ${entry}: ${sizes}`);
    }
    const geometry = checkGeometry(program, this.architecture, options);
    const view = new DataView(parameters.buffer, parameters.byteOffset, parameterBytes);
    return new Launch(program, geometry, memory, view, options);
  }

  private program(name: string | undefined): Program {
    const names = [...this.programs.keys()];
    const program = this.programs.get(name ?? (names.length === 1 ? names[0] : ""));
    if (program !== undefined) return program;
    const problem =
      name === undefined ? `the module has ${names.length} kernels` : `the module has no kernel "${name}"`;
    throw new TilecError("unknown-entry", problem, {
      hint: names.length > 0 ? `name one of ${names.join(", ")}` : undefined,
    });
  }

  private allocate(variable: Variable): void {
    if (this.addresses.has(variable.name)) throw invalid(`${variable.name} is defined twice`);
    const allocation = this.memory[variable.space === "const" ? "allocateConstant" : "allocate"](
      measure(variable).bytes,
      variable.name,
    );
    this.globals.set(variable.name, allocation);
    this.addresses.set(variable.name, Number(allocation.address));
  }

  private initialize({ name, type: typeName, initializer = [] }: Variable): void {
    const { bytes } = this.globals.get(name) as Allocation;
    const type = declaredType(typeName);
    const size = bitsOf(type) / 8;
    if (initializer.length * size > bytes.length) throw invalid(`${name} has too many initial values`);
    initializer.forEach((operand, index) => {
      const bits = this.initialBits(type, operand);
      for (let byte = 0; byte < size; byte++) bytes[index * size + byte] = Number((bits >> BigInt(8 * byte)) & 0xffn);
    });
  }

  private initialBits(type: PtxType, operand: Operand): bigint {
    if (operand.kind === "integer" || operand.kind === "float") return literalBits(type, operand);
    const address = operand.kind === "name" ? this.addresses.get(operand.name) : undefined;
    if (operand.kind === "name" && address !== undefined) return BigInt(address + operand.offset);
    throw new TilecError("unsupported-ptx", "an initial value must be a constant or an address");
  }
}
