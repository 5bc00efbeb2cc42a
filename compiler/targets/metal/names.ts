/** Names for the variables of a kernel's source. */
import { walkBody, type Body, type Instruction, type Register } from "../../thread/ir.js";

/** Which registers hold the same thing as another, or an earlier state of it: the first of each pair lends its name. */
function kinships(instruction: Instruction): (readonly [Register, Register])[] {
  const { kind, args, results } = instruction;
  if (kind === "extract" || kind === "reinterpret") return [[results[0], args[0]]];
  // Of the native instructions only a product has a result, and its last operand is the sum so far.
  if (kind === "native") return results.map((sum) => [sum, args[args.length - 1]]);
  if (instruction.kind !== "loop") return [];
  return instruction.params.flatMap((param, i) => [
    [results[i], param],
    [instruction.body.yields[i + 1], param],
    [param, args[i + 1]],
  ]);
}

export class Names {
  private readonly lent = new Map<Register, string>();
  private readonly counts = new Map<string, number>();

  constructor(body: Body) {
    const pairs: (readonly [Register, Register])[] = [];
    walkBody(body, (instruction) => pairs.push(...kinships(instruction).reverse()));
    // A loop comes before its body, so what the body lends to the loop's parameters reaches their inits only next time.
    for (const [from, to] of [...pairs.reverse(), ...pairs]) {
      const name = this.stemOf(from);
      if (name !== undefined && this.stemOf(to) === undefined) this.lent.set(to, name);
    }
  }

  private stemOf(register: Register): string | undefined {
    return register.name ?? this.lent.get(register);
  }

  /** Every name ends in a number, which keeps it clear of Metal's keywords and functions. */
  fresh(wanted: string): string {
    const stem = wanted.replace(/[^A-Za-z0-9]+/g, "_").replace(/^[_\d]+|_$/g, "") || "t";
    const count = this.counts.get(stem) ?? 0;
    this.counts.set(stem, count + 1);
    return `${stem}_${count}`;
  }

  freshFor(register: Register, fallback = "t"): string {
    return this.fresh(this.stemOf(register) ?? fallback);
  }
}
