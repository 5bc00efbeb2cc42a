/** The arguments on which configurations are tried: the caller's own where only read, and copies where written. */
import type { Slot } from "../../compiler/signature.js";
import { bytesOf, isFloat, type DTypeName } from "../../core/dtypes.js";
import { slotsOf } from "../launch/arguments.js";
import { mapSlots } from "../launch/groups.js";
import type { ArgumentLayout } from "../launch/layout.js";
import type { TypedArray } from "../tensor/elements.js";
import { Storage } from "../tensor/storage.js";
import { TensorView } from "../tensor/view.js";
import { holdsPartials } from "./partials.js";

/** A copy keeps its address modulo this, so that it is specialised as the original is. */
const KEPT_ALIGNMENT = 16;

/** Tensors that overlap one another, with one copy of the bytes that they span. */
class Region {
  private readonly start: number;
  private readonly copy: Storage;

  constructor(readonly tensors: readonly TensorView[]) {
    const [{ device }] = tensors;
    const first = Math.min(...tensors.map(({ start }) => start));
    this.start = first - (first % KEPT_ALIGNMENT);
    const byteLength = Math.max(...tensors.map(({ end }) => end)) - this.start;
    // A GPU stores a single packed element by way of the word around it.
    this.copy = new Storage(device, device.allocate(Math.ceil(byteLength / 4) * 4));
  }

  standIn({ dtype, sizes, steps, start, skipped }: TensorView): TensorView {
    return new TensorView(this.copy, dtype, sizes, steps, start - this.start, skipped);
  }

  restore(): void {
    for (const { storage, byteOffset, start, end } of this.tensors) {
      this.copy.live().copyFrom(start - this.start, storage.live(), byteOffset, end - start);
    }
  }

  dispose(): void {
    this.copy.dispose();
  }
}

/** Groups tensors that overlap, directly or through others. */
function overlappingGroups(tensors: readonly TensorView[]): TensorView[][] {
  const groups: TensorView[][] = [];
  let end = -1;
  for (const tensor of tensors.filter(({ start, end }) => start < end).sort((a, b) => a.start - b.start)) {
    if (tensor.start >= end) groups.push([]);
    groups[groups.length - 1].push(tensor);
    end = Math.max(end, tensor.end);
  }
  return groups;
}

export interface Output {
  /** What a message calls the tensor. */
  readonly name: string;
  readonly dtype: DTypeName;
  readonly values: TypedArray;
}

export class TrialArguments {
  readonly args: readonly unknown[];
  readonly slots: readonly unknown[];
  private readonly regions: Region[] = [];
  private readonly compared: readonly Slot[];

  constructor(originals: readonly unknown[], written: readonly Slot[]) {
    const slots = slotsOf(originals);
    this.compared = written.filter((slot) => !holdsPartials(slots[slot] as TensorView));
    const isWritten = (tensor: TensorView): boolean => written.some((slot) => slots[slot] === tensor);
    const groups = overlappingGroups(slots.filter((value) => value instanceof TensorView));
    try {
      for (const group of groups) if (group.some(isWritten)) this.regions.push(new Region(group));
    } catch (error) {
      this.dispose();
      throw error;
    }
    const standIn = (value: unknown): unknown => {
      if (!(value instanceof TensorView)) return value;
      return this.regions.find(({ tensors }) => tensors.includes(value))?.standIn(value) ?? value;
    };
    this.args = mapSlots(originals, standIn);
    this.slots = slotsOf(this.args);
  }

  /** Gives the copies the content of the originals. */
  restore(): void {
    for (const region of this.regions) region.restore();
  }

  outputs(layout: ArgumentLayout): Output[] {
    return this.compared.map((slot) => {
      const tensor = this.slots[slot] as TensorView;
      return { name: layout.describe(slot), dtype: tensor.dtypeName, values: tensor.toArray() };
    });
  }

  dispose(): void {
    for (const region of this.regions) region.dispose();
  }
}

/** A few roundings of the dtype, or what summing in another order costs, whichever is more. */
export function defaultTolerance(dtype: DTypeName): number {
  if (!isFloat(dtype)) return 0;
  if (bytesOf(dtype) === 1) return 0.25;
  if (dtype === "bf16") return 0.02;
  return dtype === "f64" ? 1e-9 : dtype === "f32" ? 1e-3 : 5e-3;
}

/** The root mean square of the finite values, which is the size of the error of a sum that cancels. */
function typicalSize(values: TypedArray): number {
  let squares = 0;
  for (let i = 0; i < values.length; i++) if (Number.isFinite(values[i])) squares += Number(values[i]) ** 2;
  return Math.min(Math.sqrt(squares / values.length), Number.MAX_VALUE);
}

/** The first element at which two runs differ by more than rounding explains, in words. */
export function firstDifference(
  expected: readonly Output[],
  found: readonly Output[],
  tolerance?: number,
): string | undefined {
  for (const [position, { name, dtype, values: wanted }] of expected.entries()) {
    const { values } = found[position];
    const relative = isFloat(dtype) ? (tolerance ?? defaultTolerance(dtype)) : 0;
    const floor = relative > 0 ? typicalSize(wanted) : 0;
    for (let i = 0; i < values.length; i++) {
      if (values[i] === wanted[i] || Object.is(values[i], wanted[i])) continue;
      const a = Number(wanted[i]);
      const b = Number(values[i]);
      if (relative > 0 && Number.isFinite(a) && Math.abs(a - b) <= relative * Math.max(Math.abs(a), floor)) continue;
      return `element ${i} of ${name} is ${values[i]}, not ${wanted[i]}`;
    }
  }
  return undefined;
}
