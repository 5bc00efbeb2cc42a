/** `fromDLPack`. */
import { types } from "node:util";
import { dtypeNamed, type DType, type Element, type Tile } from "../../compiler/api/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { checkOptionNames, isCount, show, showList } from "../checks.js";
import type { Device, Stream } from "../devices/device.js";
import { DriverDevice } from "../devices/gpu/device.js";
import { getDevice } from "../devices/registry.js";
import { pollSoon } from "../pending.js";
import { Storage } from "../tensor/storage.js";
import type { Tensor } from "../tensor/tensor.js";
import { checkDType, TensorView } from "../tensor/view.js";
import { borrow, deviceFor } from "./borrow.js";
import { checkElements, damaged, type Elements } from "./elements.js";
import { loanAt, type Loan } from "./loans.js";
import { checkFlag, checkStreamOn, checkStreamOption, isAddress, NO_ORDERING } from "./options.js";
import { Receipt } from "./receipts.js";
import { deleterOf, FLAGS, LEGACY, readDescription, VERSION, VERSIONED, versionAt, type Layout } from "./structures.js";

/** How `fromDLPack` is to read its structure, and what it should find there. */
export interface FromDLPackOptions<T extends Element = Tile, Rank extends number = number> {
  /**
   * The stream on which the elements are ready, or its handle: the one that you gave the producer. By default the
   * legacy default stream. Later work on this stream, or on none, sees them.
   */
  readonly stream?: Stream | bigint;
  /** Another device that can use the memory in place: `ref` for the host's, or `cpu` or any card for managed memory. */
  readonly device?: string | Device;
  /** The dtype that the tensor must have, which also gives the result its type. */
  readonly dtype?: DType<T>;
  /** The rank that the tensor must have, which also gives the result its type. */
  readonly rank?: Rank;
  /** Reads a `DLManagedTensor`, as producers from before DLPack 1.0 make it. */
  readonly legacy?: boolean;
}

type Options = FromDLPackOptions<Element>;

/** No system maps the first page. */
const LOWEST_ADDRESS = 4096n;

const badHandle = (message: string, hint: string): TilecError => new TilecError("bad-handle", message, { hint });

/** Refuses what must not be taken over, since calling its deleter would not be safe. */
function checkHandle(handle: unknown, layout: Layout): Loan | undefined {
  // Deno has no `isExternal`.
  if ((types as Partial<typeof types>).isExternal?.(handle)) {
    const hint = "have the addon return it with napi_create_bigint_uint64";
    throw badHandle("JavaScript cannot read the address in an External", hint);
  }
  if (!isAddress(handle) || handle < LOWEST_ADDRESS || handle % 8n !== 0n) {
    throw badHandle(`${show(handle)} is not the address of a ${layout.name}`, "give the address as a bigint");
  }
  const at = `the structure at 0x${handle.toString(16)}`;
  const loan = loanAt(handle);
  if (loan === "deleted" || Receipt.isOpen(handle)) {
    throw badHandle(`${at} has already been consumed`, "each export can be imported once; export the tensor again");
  }
  const version = versionAt(handle);
  const isVersioned = layout === VERSIONED ? version !== undefined : version?.major === VERSION.major;
  if ((loan?.layout ?? (isVersioned ? VERSIONED : LEGACY)) === layout) return loan;
  const hint = 'a capsule named "dltensor" needs { legacy: true }, and one named "dltensor_versioned" must not have it';
  throw badHandle(`${at} is not a ${layout.name}`, hint);
}

function checkOptions(options: Options): void {
  checkOptionNames("fromDLPack", options, ["stream", "device", "dtype", "rank", "legacy"]);
  checkFlag("legacy", options.legacy);
  checkStreamOption(options.stream);
  if (options.rank !== undefined && !isCount(options.rank)) {
    throw new TilecError("bad-option", `rank must be a whole number from 0, but is ${show(options.rank)}`);
  }
}

function checkExpectations({ dtype, shape }: Elements, options: Options): void {
  const expected = options.dtype === undefined ? dtype : checkDType(options.dtype).name;
  if (expected !== dtype) throw new TilecError("dtype-mismatch", `the DLPack tensor is of ${dtype}, not ${expected}`);
  if (options.rank !== undefined && options.rank !== shape.length) {
    const message = `the DLPack tensor has the shape ${showList(shape)}, and so not the rank ${options.rank}`;
    throw new TilecError("shape-mismatch", message);
  }
}

function take(handle: bigint, layout: Layout, loan: Loan | undefined, receipt: Receipt, options: Options): TensorView {
  const version = layout === VERSIONED ? versionAt(handle) : undefined;
  if (version && version.major !== VERSION.major) {
    const message = `the tensor is of DLPack ${version.major}.${version.minor}, and tilec reads only ${VERSION.major}.x`;
    throw new TilecError("bad-dlpack", message, { hint: "ask the producer for max_version=(1, 3)" });
  }
  const description = readDescription(handle, layout);
  if (typeof description === "string") throw damaged(description);
  const elements = checkElements(description);
  checkExpectations(elements, options);
  const { stream } = options;
  const streamDevice = typeof stream === "bigint" ? undefined : stream?.device;
  const asked = options.device === undefined ? (loan?.view.device ?? streamDevice) : getDevice(options.device);
  const device = deviceFor(description, asked);
  checkStreamOn(device, stream);
  if (device instanceof DriverDevice && stream !== NO_ORDERING) device.takeOver(stream);

  const isReadOnly = (description.flags & FLAGS.READ_ONLY) !== 0n;
  const viewOver = (storage: Storage, offset: number): TensorView =>
    new TensorView(storage, dtypeNamed(elements.dtype), elements.shape, elements.strides, offset);
  if (elements.byteLength === 0) {
    // Its data pointer is null, whereas a kernel gets a valid address even for no elements.
    const storage = new Storage(device, device.allocate(0), undefined, { isReadOnly });
    receipt.giveBack();
    return viewOver(storage, 0);
  }
  if (loan?.view.device === device) {
    // The device must know that both tensors are one memory, to order the work on them.
    const storage = loan.view.storage.alias(isReadOnly);
    receipt.giveBack();
    return viewOver(storage, loan.view.byteOffset);
  }
  const { memory, offset } = borrow(device, description, elements.byteLength, receipt.giveBack);
  const storage = new Storage(device, memory, undefined, { isReadOnly });
  receipt.usedBy(storage);
  return viewOver(storage, offset);
}

/**
 * A tensor over another library's memory, given the address of a `DLManagedTensorVersioned`. tilec takes the structure
 * over, and calls its deleter once no view and no queued work uses the memory. If this throws `bad-handle` or
 * `bad-option` the structure is still yours; after any other error its deleter has been called.
 */
export function fromDLPack<T extends Element = Tile, const Rank extends number = number>(
  handle: bigint,
  options: FromDLPackOptions<T, Rank> = {},
): NoInfer<Tensor<T, Rank>> {
  checkOptions(options);
  pollSoon();
  const layout = options.legacy ? LEGACY : VERSIONED;
  const loan = checkHandle(handle, layout);
  const receipt = new Receipt(handle, deleterOf(handle, layout));
  try {
    return take(handle, layout, loan, receipt, options) as unknown as Tensor<T, Rank>;
  } catch (error) {
    receipt.giveBack();
    throw error;
  }
}
