/** Tensors of which every rank has a copy, at the same place in its heap. */
import { f32, type DType, type Element } from "../../compiler/api/dtypes.js";
import type * as types from "../../compiler/api/dtypes.js";
import { elementCount } from "../../compiler/ir/tile.js";
import { TilecError } from "../../core/errors.js";
import { WORLD } from "../../core/ranks/model.js";
import { checkOptionNames, showList } from "../checks.js";
import type { Memory } from "../devices/device.js";
import { refuseWhileCapturing } from "../launch/recording.js";
import { allocationFor } from "../tensor/packed.js";
import { Storage } from "../tensor/storage.js";
import { checkShape } from "../tensor/strides.js";
import type { Tensor } from "../tensor/tensor.js";
import { checkDType, TensorView } from "../tensor/view.js";
import { agree } from "./agreement.js";
import { current, currentJob, type Job } from "./job.js";

/** The options of `symmetric`. */
export interface SymmetricOptions<D extends DType<Element>> {
  /** The dtype of its elements. By default `f32`. */
  readonly dtype?: D;
}

class SymmetricStorage extends Storage {
  constructor(
    private readonly job: Job,
    private readonly allocation: Memory,
    /** The same on every rank. */
    private readonly label: string,
  ) {
    super(job.engine.device, allocation);
  }

  /** All ranks free it together, whoever still uses it. */
  override get canBeHeld(): boolean {
    return false;
  }

  override dispose(): void {
    const { job, allocation } = this;
    if (current.job === job && job.heap.has(allocation)) {
      refuseWhileCapturing("free a symmetric tensor");
      agree(job.engine, WORLD, `dispose() on ${this.label}`);
      job.heap.delete(allocation);
      job.engine.release(allocation);
    }
    super.dispose();
  }
}

/**
 * A contiguous tensor of zeros that other ranks can reach. Every rank calls it with the same shape and dtype. It lives
 * until every rank calls its `dispose`, or `finalize`.
 */
export function symmetric<const S extends readonly number[], D extends DType<Element> = DType<types.f32>>(
  shape: S,
  options: SymmetricOptions<D> = {},
): NoInfer<Tensor<ReturnType<D>, S["length"]>> {
  checkOptionNames("symmetric", options, ["dtype"]);
  const job = currentJob("dist.symmetric()");
  const dtype = checkDType(options.dtype ?? f32);
  const sizes = checkShape(shape);
  const byteLength = allocationFor(dtype.name, elementCount(sizes));
  if (!Number.isSafeInteger(byteLength)) {
    throw new TilecError("out-of-memory", `no device can hold a tensor of shape ${showList(sizes)}`);
  }
  refuseWhileCapturing("make a symmetric tensor");
  agree(job.engine, WORLD, `symmetric(${showList(sizes)}, { dtype: ${dtype.name} })`);
  const memory = job.engine.allocate(byteLength);
  const number = ++job.allocations;
  const storage = new SymmetricStorage(job, memory, `symmetric tensor ${number}, of shape ${showList(sizes)}`);
  job.heap.set(memory, storage);
  return new TensorView(storage, dtype, sizes) as unknown as Tensor<ReturnType<D>, S["length"]>;
}
