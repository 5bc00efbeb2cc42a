/** The index of a sharded model: JSON whose `weight_map` gives, for each tensor, the file beside it that holds it. */
import { dirname, isAbsolute, join } from "node:path";
import { types } from "node:util";
import { decodeText } from "../../core/text.js";
import { isRecord, messageOf, show } from "../../runtime/checks.js";
import { pathOf, type FilePath, type Source } from "./bytes.js";

/** The format's limit on the header of one shard, which says more about each tensor than an index does. */
const MAX_INDEX_BYTES = 100_000_000;

export interface ShardIndex {
  /** By the path of each shard that is needed, the names of the wanted tensors in it. */
  readonly shards: ReadonlyMap<string, ReadonlySet<string>>;
  /** Values that are not strings, such as `total_size`, are given as JSON. */
  readonly metadata: Record<string, string>;
}

/** Reads the index of a sharded model. It gives undefined if the file is some other JSON. */
export function readShardIndex(
  source: Source,
  from: FilePath | Uint8Array,
  filter: (name: string) => boolean,
): ShardIndex | undefined {
  if (source.size > MAX_INDEX_BYTES) return undefined;
  const text = decodeText(source.read(0, source.size));
  if (!text.includes('"weight_map"')) return undefined;
  let index: unknown;
  try {
    index = JSON.parse(text);
  } catch (error) {
    throw source.invalid(`is an index of shards that is not valid JSON: ${messageOf(error)}`);
  }
  if (!isRecord(index) || !isRecord(index.weight_map)) throw source.invalid("has no valid weight_map");
  if (types.isUint8Array(from)) {
    throw source.invalid(
      "is the index of a sharded model",
      "bad-file",
      "give its path, so that the shards can be found",
    );
  }
  const shards = new Map<string, Set<string>>();
  for (const [name, file] of Object.entries(index.weight_map)) {
    // A downloaded index must not lead to files elsewhere on the machine.
    if (typeof file !== "string" || isAbsolute(file) || file.split(/[\\/]/).includes("..")) {
      throw source.invalid(`puts ${show(name)} in ${show(file)}, which is not a file in its folder`);
    }
    const path = join(dirname(pathOf(from)), file);
    if (filter(name)) shards.set(path, (shards.get(path) ?? new Set<string>()).add(name));
  }
  const metadata = Object.entries(isRecord(index.metadata) ? index.metadata : {}).map(
    ([key, value]) => [key, typeof value === "string" ? value : JSON.stringify(value)] as const,
  );
  return { shards, metadata: Object.fromEntries(metadata) };
}
