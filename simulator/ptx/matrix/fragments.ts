/** Which element of a matrix each register of each lane holds (PTX ISA, "Matrix Fragments for mma"). */
import { doubleOf, storeDouble } from "../numerics/formats.js";
import { decodeElement, encodeAccumulator, type Element } from "./elements.js";

export class Fragment {
  readonly registers: number;
  readonly registerType: "b32" | "b64";
  private readonly perRegister: number;
  /** By register, then lane, then element within the register. */
  private readonly positions: Uint16Array;

  /** `place` gives the index in the matrix of a lane's `i`th element, counting through its registers. */
  constructor(
    readonly element: Element,
    readonly perLane: number,
    readonly place: (lane: number, i: number) => number,
  ) {
    const perRegister = (this.perRegister = elementsPerRegister(element));
    this.registers = perLane / perRegister;
    this.registerType = element.bits === 64 ? "b64" : "b32";
    this.positions = new Uint16Array(32 * perLane).map((_, at) => {
      const slot = Math.floor(at / perRegister);
      const within = at % perRegister;
      return place(slot & 31, (slot >> 5) * perRegister + within);
    });
  }

  unpack(words: Int32Array, rows: readonly number[], matrix: Float64Array): void {
    const { element, positions, perRegister } = this;
    let at = 0;
    for (const row of rows) {
      for (let index = row; index < row + 32; index++) {
        if (element.bits === 64) matrix[positions[at++]] = doubleOf(words[index], words[index + 32]);
        else for (let i = 0; i < perRegister; i++) matrix[positions[at++]] = decodeElement(element, words[index], i);
      }
    }
  }

  /** For accumulators. */
  pack(matrix: Float64Array, words: Int32Array, rows: readonly number[], saturates = false): void {
    const { element, positions, perRegister } = this;
    let at = 0;
    for (const row of rows) {
      for (let index = row; index < row + 32; index++) {
        const first = matrix[positions[at++]];
        if (element.bits === 64) storeDouble(words, index, first);
        else words[index] = encodeAccumulator(element, first, saturates);
        if (perRegister === 2) words[index] |= encodeAccumulator(element, matrix[positions[at++]], saturates) << 16;
      }
    }
  }
}

const elementsPerRegister = ({ bits }: Element): number => Math.max(32 / bits, 1);

/**
 * A or B, as `rows` by `k`. Lane `4g + t` holds row `g`, and in each register the `t`th quarter of a run of K. Its
 * registers go first down to row `g + 8`, if there is one, and then along K.
 */
export function operandFragment(element: Element, rows: 8 | 16, k: number): Fragment {
  const perRegister = elementsPerRegister(element);
  const bands = rows / 8;
  return new Fragment(element, (rows * k) / 32, (lane, i) => {
    const register = Math.floor(i / perRegister);
    const row = (lane >> 2) + 8 * (register % bands);
    return row * k + (4 * Math.floor(register / bands) + (lane & 3)) * perRegister + (i % perRegister);
  });
}

/** C or D. Lane `4g + t` holds columns `2t` and `2t + 1` of row `g`, then of row `g + 8`, then of the next 8 columns. */
export function accumulatorFragment(element: Element, rows: 8 | 16, n: number): Fragment {
  return new Fragment(element, (rows * n) / 32, (lane, i) => {
    const row = (lane >> 2) + 8 * ((i >> 1) & 1);
    return row * n + 8 * (i >> 2) + 2 * (lane & 3) + (i & 1);
  });
}
