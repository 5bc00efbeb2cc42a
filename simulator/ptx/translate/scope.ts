import { TilecError } from "../../../core/errors.js";
import type { StateSpace, Variable } from "../syntax/tree.js";
import type { Label } from "./program.js";
import type { Storage } from "./storage.js";
import { bitsOf, declaredType } from "./types.js";

export type Binding =
  | { readonly kind: "register"; readonly row: number; readonly bits: number }
  | { readonly kind: "variable"; readonly space: StateSpace; readonly address: number }
  | { readonly kind: "dynamic-shared"; readonly variable: Variable }
  | { readonly kind: "label"; readonly label: Label }
  | { readonly kind: "targets"; readonly labels: readonly string[] };

/** The names of one pair of braces. Storage is given at a name's first use, since most of `%r<9000>` may have none. */
export class Scope {
  private readonly bindings = new Map<string, Binding>();
  private readonly declared = new Map<string, Variable>();
  /** `%r<N>` by its prefix. */
  private readonly ranges = new Map<string, Variable>();

  constructor(
    private readonly storage: Storage,
    private readonly parent?: Scope,
  ) {}

  bind(name: string, binding: Binding): void {
    if (this.bindings.has(name)) throw new TilecError("invalid-ptx", `${name} is defined twice`);
    this.bindings.set(name, binding);
  }

  declare(variable: Variable): void {
    (variable.range === undefined ? this.declared : this.ranges).set(variable.name, variable);
  }

  find(name: string): Binding | undefined {
    const known = this.bindings.get(name);
    if (known !== undefined) return known;
    const variable = this.declared.get(name) ?? this.rangeOf(name);
    if (variable === undefined) return this.parent?.find(name);
    const binding = this.place(variable, name);
    this.bindings.set(name, binding);
    return binding;
  }

  private rangeOf(name: string): Variable | undefined {
    let digits = name.length;
    while (name[digits - 1] >= "0" && name[digits - 1] <= "9") digits--;
    const variable = digits < name.length ? this.ranges.get(name.slice(0, digits)) : undefined;
    return Number(name.slice(digits)) < (variable?.range ?? 0) ? variable : undefined;
  }

  private place(variable: Variable, name: string): Binding {
    const { storage } = this;
    switch (variable.space) {
      case "reg": {
        if (variable.length !== 1) throw new TilecError("unsupported-ptx", "vector registers are not simulated");
        const bits = bitsOf(declaredType(variable.type));
        return { kind: "register", bits, row: storage.register(variable, name, bits) };
      }
      case "shared":
        return variable.length === undefined
          ? { kind: "dynamic-shared", variable }
          : { kind: "variable", space: "shared", address: storage.placeShared(variable) };
      // The parameters of calls live in the thread's local memory.
      case "param":
      case "local":
        return { kind: "variable", space: "local", address: storage.placeLocal(variable) };
      case "global":
      case "const":
        throw new TilecError("unsupported-ptx", `${variable.name} must be defined outside any function`);
    }
  }
}
