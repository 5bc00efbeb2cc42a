/**
 * Reads what a kernel package declares in its `package.json`:
 *
 *     "tilec": { "version": 1, "layers": { "RMSNorm": [{ "module": "./norm.js", "deviceType": "cpu" }] } }
 *
 * Nothing here throws or runs the package's code. A mistake is kept as a `problem`, beside what it spoils.
 */
import { basename, dirname, isAbsolute, relative, resolve, sep } from "node:path";
import { dtypeNamed } from "../../../compiler/api/dtypes.js";
import { DTYPE_NAMES, isDTypeName } from "../../../core/dtypes.js";
import { readText } from "../../../core/text.js";
import { isArray, isRecord, messageOf, show } from "../../../runtime/checks.js";
import { checkMetadata, METADATA_FIELDS, type Metadata } from "../metadata.js";

/** The version of the declaration, and of the interfaces that its modules implement. */
const VERSION = 1;

export const KINDS = ["layers", "operators"] as const;
export type Kind = (typeof KINDS)[number];

/** `devices` is a device plug-in's. */
const TOP_FIELDS = ["version", ...KINDS, "samples", "devices"];
const ENTRY_FIELDS = ["module", "export", "bundle", ...METADATA_FIELDS];

/** The kernel package that an implementation comes from. */
export interface PackageInfo {
  /** The name in its `package.json`, or else that of its folder. */
  readonly name: string;
  /** The version in its `package.json`. */
  readonly version?: string;
  /** Where it is, with links resolved. */
  readonly folder: string;
}

interface Place {
  readonly package: PackageInfo;
  readonly kind: Kind;
  /** The name of the operator, or of the kind of layer. */
  readonly subject: string;
  /** The name of the implementation within its package. */
  readonly name: string;
  /** The file and the field, for messages. */
  readonly where: string;
}

export interface SoundDeclaration extends Place {
  readonly problem?: undefined;
  readonly metadata: Metadata;
  /** Undefined for a portable implementation. */
  readonly targets?: readonly string[];
  /** An absolute path, as `bundle` is. */
  readonly module: string;
  readonly exportName: string;
  readonly bundle?: string;
}

/** One implementation that a package declares. */
export type Declaration = SoundDeclaration | (Place & { readonly problem: string });

export interface KernelPackage {
  readonly info: PackageInfo;
  /** A mistake outside the single implementations, each of which then has it as its own problem. */
  readonly problem?: string;
  readonly declarations: readonly Declaration[];
  /** The path of the module with the calls that `tilec packages check` tries. */
  readonly samples?: string;
}

/** Ends the reading of one part of a declaration. */
class Mistake extends Error {}

function demand(holds: boolean, where: string, expected: string, found: unknown): asserts holds {
  if (holds) return;
  throw new Mistake(`${where} must be ${expected}, ${found === undefined ? "and is missing" : `not ${show(found)}`}`);
}

function problemOf(error: unknown): string {
  if (error instanceof Mistake) return error.message;
  throw error;
}

function refuseOtherFields(given: object, where: string, known: readonly string[]): void {
  const other = Object.keys(given).find((field) => !known.includes(field));
  if (other !== undefined) throw new Mistake(`${where}.${other} is not a field; the fields are ${known.join(", ")}`);
}

/** A path, and not a specifier, so that the package's `exports` need not list it. */
function pathIn(folder: string, where: string, given: unknown): string {
  const expected = 'a path in the package that starts with "./"';
  demand(typeof given === "string" && given.startsWith("./"), where, expected, given);
  const path = resolve(folder, given);
  const inside = relative(folder, path);
  demand(!isAbsolute(inside) && inside.split(sep)[0] !== "..", where, expected, given);
  return path;
}

function dtypesOf(where: string, names: unknown): Metadata["dtypes"] {
  if (names === undefined) return undefined;
  const isName = (name: unknown) => typeof name === "string" && isDTypeName(name);
  demand(isArray(names) && names.every(isName), where, `a list out of ${DTYPE_NAMES.join(", ")}`, names);
  return names.map(dtypeNamed);
}

/** Logs and errors call an implementation by this name, since two packages may use the same one. */
export const qualifiedName = (place: Place): string => `${place.package.name}:${place.name}`;

function checkEntry(place: Place, given: unknown): SoundDeclaration {
  const { where } = place;
  demand(isRecord(given), where, "an object", given);
  refuseOtherFields(given, where, ENTRY_FIELDS);
  const { module, export: exportName = "default", bundle, dtypes, ...fields } = given;
  demand(typeof exportName === "string" && exportName !== "", `${where}.export`, "the name of an export", exportName);
  for (const field of ["modes", "dtypes"]) {
    const list = given[field];
    demand(!isArray(list) || list.length > 0, `${where}.${field}`, "left out, or have an item", list);
  }
  const metadata = { name: place.name, ...fields, dtypes: dtypesOf(`${where}.dtypes`, dtypes) } as Metadata;
  const targets = checkMetadata(metadata, (field, holds, expected) =>
    demand(holds, `${where}.${field}`, expected, given[field]),
  );
  demand(bundle === undefined || targets !== undefined, `${where}.deviceType`, "given for a bundle", undefined);
  const { folder } = place.package;
  return {
    ...place,
    metadata: { ...metadata, name: qualifiedName(place) },
    targets,
    module: pathIn(folder, `${where}.module`, module),
    exportName,
    bundle: bundle === undefined ? undefined : pathIn(folder, `${where}.bundle`, bundle),
  };
}

/** An implementation with no name goes by that of its export. */
function nameOf(given: unknown): string {
  const { name, export: exportName } = isRecord(given) ? given : ({} as Record<string, unknown>);
  return [name, exportName].find((each) => typeof each === "string") ?? "default";
}

function readSubject(place: Omit<Place, "name">, given: unknown): Declaration[] {
  const entries = isArray(given) ? given : [given];
  const names = entries.map(nameOf);
  return entries.map((entry, position) => {
    const name = names[position];
    const own = { ...place, name, where: isArray(given) ? `${place.where}[${position}]` : place.where };
    try {
      const sound = checkEntry(own, entry);
      const isFirst = names.indexOf(name) === position;
      demand(isFirst, `${own.where}.name`, `a name that no other implementation of ${place.subject} has`, name);
      return sound;
    } catch (error) {
      return { ...own, problem: problemOf(error) };
    }
  });
}

/** Gives the path of the samples, if there are any. */
function checkTop(folder: string, where: string, given: unknown): string | undefined {
  demand(isRecord(given), where, "an object", given);
  const { version, samples } = given;
  if (typeof version === "number" && version > VERSION) {
    throw new Mistake(`${where}.version is ${version}, and this tilec reads ${VERSION}; upgrade tilec`);
  }
  demand(version === VERSION, `${where}.version`, String(VERSION), version);
  refuseOtherFields(given, where, TOP_FIELDS);
  for (const kind of KINDS) {
    const subjects = given[kind];
    demand(subjects === undefined || isRecord(subjects), `${where}.${kind}`, "an object of names", subjects);
  }
  return samples === undefined ? undefined : pathIn(folder, `${where}.samples`, samples);
}

const isDevicePluginOnly = (declared: unknown): boolean =>
  isRecord(declared) && "devices" in declared && !KINDS.some((kind) => kind in declared);

/** `path` is that of a `package.json`, with links resolved. It gives undefined if that declares no kernels. */
export function readKernelPackage(path: string): KernelPackage | undefined {
  const folder = dirname(path);
  const text = readText(path);
  // Most dependencies have nothing to do with tilec, and need no parsing.
  if (!text.includes('"tilec"')) return undefined;
  let manifest: unknown;
  try {
    manifest = JSON.parse(text);
  } catch (error) {
    const problem = `${path} is not JSON: ${messageOf(error)}`;
    return { info: { name: basename(folder), folder }, problem, declarations: [] };
  }
  if (!isRecord(manifest) || manifest.tilec === undefined || isDevicePluginOnly(manifest.tilec)) return undefined;

  const { name, version, tilec } = manifest;
  const info: PackageInfo = Object.freeze({
    name: typeof name === "string" ? name : basename(folder),
    version: typeof version === "string" ? version : undefined,
    folder,
  });
  const declarations = KINDS.flatMap((kind) => {
    const subjects = isRecord(tilec) && isRecord(tilec[kind]) ? tilec[kind] : {};
    return Object.entries(subjects).flatMap(([subject, given]) =>
      readSubject({ package: info, kind, subject, where: `${path}: tilec.${kind}.${subject}` }, given),
    );
  });
  try {
    return { info, declarations, samples: checkTop(folder, `${path}: tilec`, tilec) };
  } catch (error) {
    const problem = problemOf(error);
    return { info, problem, declarations: declarations.map((declaration) => ({ ...declaration, problem })) };
  }
}
