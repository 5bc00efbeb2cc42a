/**
 * The cache on disk: `<section>/<key>/<variant>`, each file a checksum and then JSON. Files are only ever replaced
 * whole, so processes need no lock. Nothing that goes wrong here is an error: a bad entry is a miss.
 */
import { createHash } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, rmdirSync, rmSync, statSync, utimesSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { TilecError } from "../../core/errors.js";
import { warn } from "../../core/warnings.js";
import { messageOf } from "../checks.js";
import { TEMPORARY_SUFFIX, writeAtomically } from "./files.js";

const SECTIONS = ["kernels", "tuning", "predictions"] as const;
export type Section = (typeof SECTIONS)[number];

/** Names the layout, so that releases with different ones can share a folder. */
const LAYOUT = "v1";
const DIGEST_LENGTH = 32;
/** Only files with such names are ever deleted, wherever `TILEC_CACHE_DIR` points. */
const OWN_NAME = /^[0-9a-f]{32}(\.|$)/;
const DEFAULT_MEBIBYTES = 1024;
const ABANDONED_AFTER_MS = 3_600_000;

/** What every entry says of itself, for `tilec cache`. */
export interface EntryLabel {
  readonly kernel: string;
  /** A target, or the model of a device. */
  readonly target: string;
}

export const digest = (content: string | Uint8Array): string =>
  createHash("sha256").update(content).digest("hex").slice(0, DIGEST_LENGTH);

export function cacheDirectory(): string {
  const { TILEC_CACHE_DIR, LOCALAPPDATA, XDG_CACHE_HOME } = process.env;
  if (TILEC_CACHE_DIR) return resolve(TILEC_CACHE_DIR);
  if (process.platform === "win32" && LOCALAPPDATA) return join(LOCALAPPDATA, "tilec", "cache");
  const fallback = process.platform === "darwin" ? join("Library", "Caches") : ".cache";
  return join(XDG_CACHE_HOME || join(homedir(), fallback), "tilec");
}

/** `TILEC_CACHE_MAX_MB`, of which 0 turns the cache off. */
export function cacheLimitBytes(): number {
  const mebibytes = Number(process.env.TILEC_CACHE_MAX_MB || NaN);
  return (mebibytes >= 0 ? mebibytes : DEFAULT_MEBIBYTES) * 2 ** 20;
}

/** Another process may delete any file at any time. */
function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

const sectionFolder = (section: Section): string => join(cacheDirectory(), LAYOUT, section);

function pathsIn(folder: string): string[] {
  const names = attempt(() => readdirSync(folder)) ?? [];
  return names.filter((name) => OWN_NAME.test(name)).map((name) => join(folder, name));
}

function readFile(path: string): EntryLabel | undefined {
  if (path.endsWith(TEMPORARY_SUFFIX)) return undefined;
  return attempt(() => {
    const bytes = readFileSync(path);
    const body = bytes.subarray(DIGEST_LENGTH);
    const isIntact = bytes.toString("latin1", 0, DIGEST_LENGTH) === digest(body);
    return isIntact ? (JSON.parse(body.toString()) as EntryLabel) : undefined;
  });
}

function markUsed(path: string): void {
  attempt(() => utimesSync(path, new Date(), new Date()));
}

/** The first intact entry under `key` that `accepts`. */
export function findEntry<T extends EntryLabel>(
  section: Section,
  key: string,
  accepts: (entry: T) => boolean,
): T | undefined {
  if (cacheLimitBytes() === 0) return undefined;
  for (const path of pathsIn(join(sectionFolder(section), key))) {
    const entry = readFile(path) as T | undefined;
    if (!entry || !accepts(entry)) continue;
    markUsed(path);
    return entry;
  }
  return undefined;
}

interface CacheFile {
  readonly section: Section;
  readonly path: string;
  readonly bytes: number;
  readonly lastUsed: Date;
}

/** The most recently used first. */
function allFiles(): CacheFile[] {
  const files = SECTIONS.flatMap((section) =>
    pathsIn(sectionFolder(section))
      .flatMap(pathsIn)
      .flatMap((path) => {
        const status = attempt(() => statSync(path));
        return status ? { section, path, bytes: status.size, lastUsed: status.mtime } : [];
      }),
  );
  return files.sort((a, b) => b.lastUsed.getTime() - a.lastUsed.getTime());
}

function remove(path: string): void {
  rmSync(path, { force: true, recursive: true });
  attempt(() => rmdirSync(dirname(path)));
}

/** Listing the cache costs a `stat` a file, so it is trimmed to leave room for the writes until the next time. */
const HEADROOM = 1 / 8;
let bytesSinceTrim = Infinity;

function trim(limit: number): void {
  let total = 0;
  for (const { path, bytes, lastUsed } of allFiles()) {
    const isPartial = path.endsWith(TEMPORARY_SUFFIX);
    if (!isPartial) total += bytes;
    const unwanted = isPartial ? Date.now() - lastUsed.getTime() > ABANDONED_AFTER_MS : total > limit * (1 - HEADROOM);
    if (unwanted) attempt(() => remove(path));
  }
  bytesSinceTrim = 0;
}

/** `key` and `variant` are digests. */
export function writeEntry(section: Section, key: string, variant: string, entry: EntryLabel): void {
  const limit = cacheLimitBytes();
  if (limit === 0) return;
  const body = JSON.stringify(entry);
  const path = join(sectionFolder(section), key, variant);
  try {
    // Entries hold machine code that will be run, so they are nobody else's to write.
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    writeAtomically(path, digest(body) + body);
  } catch (error) {
    warn("cache-unwritable", `cannot write to the cache, so the next run will compile again: ${messageOf(error)}`, {
      hint: "point TILEC_CACHE_DIR at a folder that can be written, or turn the cache off with TILEC_CACHE_MAX_MB=0",
      site: "the cache",
    });
    return;
  }
  bytesSinceTrim += body.length;
  if (bytesSinceTrim > limit * HEADROOM) trim(limit);
}

/** A damaged or half-written file has no label. */
export type CacheEntry = CacheFile & Partial<EntryLabel>;

/** The most recently used first. */
export function listCache(): CacheEntry[] {
  return allFiles().map((file) => {
    const entry = readFile(file.path);
    return { ...file, kernel: entry?.kernel, target: entry?.target };
  });
}

/** Deletes compiled kernels and tuning results, and says how much that was. */
export function clearCache(): { readonly entries: number; readonly bytes: number } {
  const files = allFiles();
  try {
    for (const { path } of files) remove(path);
  } catch (cause) {
    throw new TilecError("cache-unwritable", `cannot clear the cache: ${messageOf(cause)}`, { cause });
  }
  return { entries: files.length, bytes: files.reduce((total, { bytes }) => total + bytes, 0) };
}
