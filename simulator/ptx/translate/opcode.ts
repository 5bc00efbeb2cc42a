import { TilecError } from "../../../core/errors.js";
import { lackedBy, requireCapability, type PtxTarget } from "../architectures.js";

/**
 * An opcode being decoded. Each modifier is taken once, in the order of the text, and one that no decoder takes is an
 * error: so the simulator never ignores something that it does not understand.
 */
export class Opcode {
  readonly name: string;
  private readonly modifiers: string[];

  constructor(
    readonly text: string,
    readonly target: PtxTarget,
  ) {
    [this.name, ...this.modifiers] = text.split(".");
  }

  flag(modifier: string): boolean {
    return this.optional(modifier) !== undefined;
  }

  optional<const T extends string>(...choices: readonly T[]): T | undefined {
    return this.take((modifier) => choices.includes(modifier as T)) as T | undefined;
  }

  oneOf<const T extends string>(...choices: readonly T[]): T {
    const found = this.optional(...choices);
    if (found === undefined) throw this.unsupported(`it needs one of ${choices.map((name) => `.${name}`).join(", ")}`);
    return found;
  }

  /** Takes modifiers that must all be there. */
  expect(...modifiers: readonly string[]): void {
    for (const modifier of modifiers) this.oneOf(modifier);
  }

  /** Takes every modifier that matches: hints that cannot change a result. */
  ignore(pattern: RegExp): void {
    while (this.take((modifier) => pattern.test(modifier)) !== undefined);
  }

  /** The numbers in a modifier such as `m16n8k16` or `x4`. */
  numbers(pattern: RegExp): number[] {
    const found = this.take((modifier) => pattern.test(modifier));
    if (found === undefined) throw this.unsupported("its shape is missing or unknown");
    return (found.match(/\d+/g) ?? []).map(Number);
  }

  needs(capability: number): void {
    requireCapability(this.text, this.target, capability);
  }

  /** For what only the `a` or `f` targets of some chips have. */
  needsSpecific(...capabilities: readonly number[]): void {
    if (this.target.suffix === "" || !capabilities.includes(this.target.capability)) {
      throw lackedBy(this.target, this.text, capabilities.map((capability) => `sm_${capability}a`).join(" or "));
    }
  }

  finish(): void {
    if (this.modifiers.length > 0) throw this.unsupported(`.${this.modifiers[0]} is not known here`);
  }

  unsupported(reason: string): TilecError {
    return new TilecError("unsupported-ptx", `the simulator cannot run ${this.text}: ${reason}`);
  }

  private take(matches: (modifier: string) => boolean): string | undefined {
    const index = this.modifiers.findIndex(matches);
    return index < 0 ? undefined : this.modifiers.splice(index, 1)[0];
  }
}
