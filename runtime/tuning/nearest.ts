/**
 * Finds an operator's result among those that another release wrote. A key lists the kernel's arguments and constants,
 * and both are private to the operator, so they change between releases. The sizes of the tensors do not.
 */
import { isOptionName } from "../../compiler/api/options.js";
import type { Json } from "../cache/values.js";
import type { TuningRecord, TuningSubject } from "./file.js";
import type { FlatConfig } from "./space.js";

interface TensorInKey {
  readonly dtype: string;
  /** Its sizes, and which axis is contiguous. */
  readonly layout: string;
}

/** As `defaultKey` prints them, in the part of a key before the constants. */
function tensorsIn(key: string): TensorInKey[] {
  const [args] = key.split(" {");
  return Array.from(args.matchAll(/(\w+)(\[[\d,]*\](?:\/\w+)?)/g), ([, dtype, layout]) => ({ dtype, layout }));
}

/** Which of a key's winners it names. */
const roundOf = (key: string): string | undefined => / #\d+$/.exec(key)?.[0];

/** A release may widen a result or a scratch tensor, but it leaves the caller's tensors as they are. */
function isSameProblem(ours: string, theirs: string): boolean {
  const [a, b] = [ours, theirs].map(tensorsIn);
  const hasSameSizes = a.length === b.length && a.every(({ layout }, i) => layout === b[i].layout);
  if (!hasSameSizes || roundOf(ours) !== roundOf(theirs)) return false;
  return 2 * a.filter(({ dtype }, i) => dtype === b[i].dtype).length >= a.length;
}

function leavesOf(value: Json, path: string): string[] {
  if (typeof value !== "object" || value === null) return [`${path}=${String(value)}`];
  return Object.entries(value).flatMap(([name, item]) => leavesOf(item, `${path}.${name}`));
}

/** Each argument and each constant, with its place. A release may group the arguments anew, so their groups do not count. */
function featuresOf({ key, space }: TuningSubject): string[] {
  const [, args, constants = "{}"] = /^(.*?)(?: (\{.*\}))?(?: #\d+)?$/s.exec(key) as (string | undefined)[];
  const slots = (args ?? "")
    .replace(/\w*=|[()]/g, "")
    .split(" ")
    .filter(Boolean);
  return [space, ...leavesOf(slots, "args"), ...leavesOf(parsed(constants), "constants")];
}

/** A kernel of the same name may have had a `key` function, whose text need not be JSON. */
function parsed(text: string): Json {
  try {
    return JSON.parse(text) as Json;
  } catch {
    return text;
  }
}

/** The records for the same kernel, device and tensors. Those that differ least from the subject come first. */
export function nearestRecords(subject: TuningSubject, records: readonly TuningRecord[]): TuningRecord[] {
  const wanted = new Set(featuresOf(subject));
  const distanceTo = (record: TuningRecord): number => {
    const features = featuresOf(record);
    return wanted.size + features.length - 2 * features.filter((feature) => wanted.has(feature)).length;
  };
  // Of two that differ as much, the better has the same first tensor, which is mostly the caller's input.
  const firstDiffers = ({ key }: TuningRecord): number => Number(key.split(" ")[0] !== subject.key.split(" ")[0]);
  return records
    .filter(({ kernel, device }) => kernel === subject.kernel && device === subject.device)
    .filter(({ key }) => isSameProblem(subject.key, key))
    .sort((a, b) => distanceTo(a) - distanceTo(b) || firstDiffers(a) - firstDiffers(b));
}

const isScalar = (value: unknown): boolean => typeof value === "number" || typeof value === "boolean";

/**
 * The tiling of a record, as a configuration with the names of `ours`, for when a release has taken it out of the space.
 * There is none if the record was found under other values of what the launch fixes, since the tiling may depend on those.
 */
export function storedTiling({ config }: TuningRecord, ours: FlatConfig, fixed: FlatConfig): FlatConfig | undefined {
  const differs = (name: string): boolean => isScalar(config[name]) && config[name] !== fixed[name];
  const constants = Object.keys(ours).filter((name) => !isOptionName(name));
  if (Object.keys(fixed).some(differs) || !constants.every((name) => isScalar(config[name]))) return undefined;
  const options = Object.keys(config).filter((name) => isOptionName(name) && isScalar(config[name]));
  return Object.fromEntries([...constants, ...options].map((name) => [name, config[name]]));
}
