/** `tilec cache`. */
import { cacheDirectory, cacheLimitBytes, clearCache, listCache, type CacheEntry } from "../../runtime/cache/store.js";
import { alignColumns, chalk, formatBytes, plural } from "../format.js";

const HEADINGS = ["Kernel", "Target", "Holds", "Size", "Last used"];
const CONTENTS = { kernels: "code", tuning: "tuning", predictions: "modelled time" };

function row({ kernel = "(damaged)", target = "", section, bytes, lastUsed }: CacheEntry): string[] {
  return [kernel, target, CONTENTS[section], formatBytes(bytes), lastUsed.toLocaleString()];
}

export function cache(action: "list" | "clear" | "path"): void {
  if (action === "path") return console.log(cacheDirectory());
  if (action === "clear") {
    const { entries, bytes } = clearCache();
    return console.log(`Removed ${plural(entries, "file")}, ${formatBytes(bytes)}, from ${cacheDirectory()}`);
  }
  const entries = listCache();
  const bytes = entries.reduce((total, entry) => total + entry.bytes, 0);
  if (entries.length > 0) {
    console.log(
      `${alignColumns([HEADINGS.map((heading) => chalk.bold(heading)), ...entries.map(row)], "").join("\n")}\n`,
    );
  }
  const limit = formatBytes(cacheLimitBytes());
  console.log(`${plural(entries.length, "file")}, ${formatBytes(bytes)} of at most ${limit}, in ${cacheDirectory()}`);
}
