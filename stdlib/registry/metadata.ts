/** What an implementation declares about itself, and whether that fits a call. */
import { isDType, type DType, type Element } from "../../compiler/api/dtypes.js";
import { bytesOf } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { checkOptionNames, isArray, isCount, isRecord, show, showList } from "../../runtime/checks.js";
import type { Tensor } from "../../runtime/tensor/tensor.js";
import { DEVICE_TYPES, targetsIn, targetsOf, type ArchitectureRange, type DeviceType } from "./architectures.js";
import { isTensor } from "../../runtime/tensor/view.js";

/** Whether a model is only being run, or trained too. */
export type Mode = "inference" | "training";
export const MODES: readonly Mode[] = ["inference", "training"];

/** Which axis has a stride of 1: the last for `row-major`, and the one before it for `column-major`. */
export type MemoryLayout = "row-major" | "column-major";
export const MEMORY_LAYOUTS: readonly MemoryLayout[] = ["row-major", "column-major"];

/** What an implementation declares about the calls that it can take. Only `extras` restricts it if left out. */
export interface Metadata {
  /** What logs and errors call the implementation. */
  readonly name: string;
  /** The kind of device that it is for. Without one, the implementation is portable. */
  readonly deviceType?: DeviceType;
  /** The targets of `deviceType` that it is for. */
  readonly architectures?: ArchitectureRange;
  /** The modes that it may be chosen in. */
  readonly modes?: readonly Mode[];
  /** The dtypes that the first tensor may have. */
  readonly dtypes?: readonly DType<Element>[];
  /** The layout that every tensor must have, or the layouts of some tensors by their names. */
  readonly layouts?: MemoryLayout | Readonly<Record<string, MemoryLayout>>;
  /** The bytes that must divide the address of every tensor, and each of its strides other than 1. */
  readonly alignment?: number;
  /** The operator's extras that it computes, such as `softcap`. A call that uses any other does not fit it. */
  readonly extras?: readonly string[];
}

export const METADATA_FIELDS = [
  "name",
  "deviceType",
  "architectures",
  "modes",
  "dtypes",
  "layouts",
  "alignment",
  "extras",
];

const RANGE_FIELDS = ["min", "max"];

/** Throws unless `holds`, with a message that says what the field must be. */
type Demand = (field: string, holds: boolean, expected: string) => void;

/** Checks metadata as a user wrote it, and gives the targets that it is for: undefined if it is portable. */
export function checkMetadata(given: Metadata, demand: Demand): string[] | undefined {
  const { name, deviceType, architectures, modes = [], dtypes = [], layouts = {}, alignment = 1, extras = [] } = given;
  const isAmong = (known: readonly unknown[]) => (value: unknown) => known.includes(value);
  const layoutList = isRecord(layouts) ? Object.values(layouts) : [layouts];
  demand("name", typeof name === "string" && name !== "", "a string that is not empty");
  demand("modes", isArray(modes) && modes.every(isAmong(MODES)), `a list out of ${MODES.join(", ")}`);
  demand("dtypes", isArray(dtypes) && dtypes.every(isDType), "a list of dtypes");
  demand("layouts", layoutList.every(isAmong(MEMORY_LAYOUTS)), `${MEMORY_LAYOUTS.join(" or ")}, or those by name`);
  demand("alignment", isCount(alignment) && alignment > 0, "a number of bytes");
  demand("extras", isArray(extras) && extras.every((extra) => typeof extra === "string"), "a list of names");
  if (deviceType === undefined && architectures === undefined) return undefined;

  demand("deviceType", isAmong(DEVICE_TYPES)(deviceType), `one of ${DEVICE_TYPES.join(", ")}`);
  const range = architectures ?? {};
  const isRange = isRecord(range) && Object.keys(range).every(isAmong(RANGE_FIELDS));
  const targets = isRange ? targetsIn(deviceType as DeviceType, range) : [];
  const all = targetsOf(deviceType as DeviceType).join(", ");
  demand("architectures", targets.length > 0, `a range out of ${all}, as { min, max }`);
  return targets;
}

/** As `checkMetadata`, for a whole implementation. `optional` names the methods that it may have besides `run`. */
export function checkImplementation(given: Metadata, optional: readonly string[]): string[] | undefined {
  checkOptionNames("an implementation", given, [...METADATA_FIELDS, ...optional, "run"]);
  const demand: Demand = (field, holds, expected) => {
    if (holds) return;
    if (field === "architectures") checkOptionNames("a range of architectures", given.architectures, RANGE_FIELDS);
    const message = `the ${field} of an implementation must be ${expected}, not ${show(Reflect.get(given, field))}`;
    throw new TilecError("bad-implementation", message);
  };
  for (const field of ["run", ...optional]) {
    const method: unknown = Reflect.get(given, field);
    demand(field, typeof method === "function" || (method === undefined && field !== "run"), "a function");
  }
  return checkMetadata(given, demand);
}

export function hasLayout({ shape, strides }: Tensor<Element>, layout: MemoryLayout): boolean {
  const axis = Math.max(0, shape.length - (layout === "row-major" ? 1 : 2));
  return shape.length === 0 || shape[axis] <= 1 || strides[axis] === 1;
}

function isAligned({ address, shape, strides, dtype }: Tensor<Element>, bytes: number): boolean {
  const fits = (stride: number, axis: number): boolean =>
    stride === 1 || shape[axis] <= 1 || (stride * bytesOf(dtype.name)) % bytes === 0;
  return Number(address) % bytes === 0 && strides.every(fits);
}

/** The tensors among an object's properties, also inside lists and plain objects, by their paths. */
function tensorsIn(holder: object, prefix = ""): [string, Tensor<Element>][] {
  return Object.entries(holder).flatMap(([name, value]: [string, unknown]): [string, Tensor<Element>][] => {
    if (isTensor(value)) return [[prefix + name, value]];
    return prefix === "" && typeof value === "object" && value !== null ? tensorsIn(value, `${name}.`) : [];
  });
}

/** Why the tensors that `holder` has are not of the declared kinds, if they are not. */
export function tensorObjection({ dtypes, layouts, alignment }: Metadata, holder: object): string | undefined {
  if (dtypes === undefined && layouts === undefined && alignment === undefined) return undefined;
  for (const [position, [name, tensor]] of tensorsIn(holder).entries()) {
    if (position === 0 && dtypes?.includes(tensor.dtype) === false) {
      return `it takes ${dtypes.join(", ")}, but ${name} is ${tensor.dtype.name}`;
    }
    const layout = typeof layouts === "string" ? layouts : layouts?.[name];
    if (layout !== undefined && !hasLayout(tensor, layout)) {
      return `it needs ${name} to be ${layout}, but its strides are ${showList(tensor.strides)}`;
    }
    if (alignment !== undefined && !isAligned(tensor, alignment)) {
      return `it needs the address and the strides of ${name} to be multiples of ${alignment} bytes`;
    }
  }
  return undefined;
}
