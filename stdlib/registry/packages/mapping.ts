/** Mappings, which say what package a layer or an operator is to come from. */
import { existsSync } from "node:fs";
import { dirname, isAbsolute, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { TilecError } from "../../../core/errors.js";
import { isFile } from "../../../core/files.js";
import { checkOptionNames, isArray, isRecord, show } from "../../../runtime/checks.js";
import { checkMetadata, type Metadata, type Mode } from "../metadata.js";
import type { Declaration, Kind } from "./declaration.js";
import { findNamed, kernelPackageAt } from "./discovery.js";

/** A package that serves a layer or an operator, on some devices and in some modes. By default on all, and in both. */
export interface MappingRule extends Pick<Metadata, "deviceType" | "architectures" | "modes"> {
  /**
   * The name of an installed package, or the folder of one: a `file:` URL, or a path that is absolute or starts with a
   * dot. With `false`, no package serves it.
   */
  readonly package: string | URL | false;
  /** Only the package's implementation of this name. */
  readonly implementation?: string;
  /**
   * The file or the folder that `package` is looked up from, such as `import.meta.url`. By default a name is looked up
   * from the application, and a path from the working directory.
   */
  readonly from?: string | URL;
}

/** For the name of each layer or operator: a package, a rule, or a list of those in order of preference. */
export type Mapping = Readonly<
  Record<string, MappingRule["package"] | MappingRule | readonly (MappingRule["package"] | MappingRule)[]>
>;

/** A rule that has been checked. */
interface Rule {
  readonly targets?: readonly string[];
  readonly modes?: readonly Mode[];
  /** What the package has for the subject, or why the package cannot be used. */
  readonly served: readonly Declaration[] | TilecError;
}

/** The rules of one scope, or of one call of `kernelize`, by subject. */
export type Rules = ReadonlyMap<string, readonly Rule[]>;

const RULE_FIELDS = ["package", "implementation", "from", "deviceType", "architectures", "modes"];

/** Under Jest, a URL may be of another realm's class. */
const isUrl = (value: unknown): value is URL => isRecord(value) && typeof value.href === "string";

const textOf = (location: string | URL): string => (typeof location === "string" ? location : location.href);

const isLocation = (value: unknown): value is string | URL =>
  (typeof value === "string" || isUrl(value)) && textOf(value) !== "" && !/^(?!file:)\w{2,}:/.test(textOf(value));

const pathOf = (text: string): string => (text.startsWith("file:") ? fileURLToPath(text) : text);

function folderOf(from: string | URL): string {
  const path = resolve(pathOf(textOf(from)));
  return isFile(path) ? dirname(path) : path;
}

/** npm writes a version after a package's name, and reports write an implementation there. A mapping takes neither. */
function hintForName(given: string): string {
  const [, name, separator, rest] = /^(@?[^@:]+)([@:])(.+)$/.exec(given) ?? [];
  if (separator === "@") return `write "${name}"; the application's package.json and lock file choose its version`;
  if (separator === ":") return `write { package: "${name}", implementation: "${rest}" }`;
  return `add it to the application's dependencies; for a folder, write "./${given}"`;
}

/** The package's manifest. Nothing is fetched: it is on this machine, or it is an error. */
function locate(where: string, specifier: string, from: string | undefined): string | TilecError {
  const path = pathOf(specifier);
  if (isAbsolute(path) || path.startsWith(".")) {
    const place = resolve(from ?? ".", path);
    const manifest = join(place, "package.json");
    if (existsSync(manifest)) return manifest;
    if (isFile(place)) {
      return new TilecError("package-not-found", `${where} maps to ${place}, which is a file`, {
        hint: "name the folder that has the package.json, which in turn names the modules",
      });
    }
    return new TilecError("package-not-found", `${where} maps to a folder, but there is no ${manifest}`, {
      hint: "the folder needs a package.json that declares its kernels",
    });
  }
  return (
    findNamed(path, from) ??
    new TilecError("package-not-found", `${where} maps to the package ${path}, which is not installed`, {
      hint: hintForName(path),
    })
  );
}

function declarationsIn(manifest: string, kind: Kind, subject: string, name?: string): Declaration[] {
  const found = kernelPackageAt(manifest);
  if (!found) throw new TilecError("bad-package", `${manifest} declares no kernels: it has no tilec.${kind}`);
  if (found.problem) throw new TilecError("bad-package", found.problem);
  const ofKind = found.declarations.filter((each) => each.kind === kind);
  const ofSubject = ofKind.filter((each) => each.subject === subject);
  const named = ofSubject.filter((each) => name === undefined || each.name === name);
  if (named.length > 0) return named;
  const [missing, present] =
    ofSubject.length > 0
      ? [`implementation ${show(name)} of ${subject}`, ofSubject.map((each) => each.name)]
      : [`tilec.${kind}.${subject}`, ofKind.map((each) => each.subject)];
  throw new TilecError("bad-package", `${manifest} declares no ${missing}`, {
    hint: present.length > 0 ? `it has ${[...new Set(present)].join(", ")}` : `it has no ${kind}`,
  });
}

function checkRule(kind: Kind, subject: string, given: unknown): Rule {
  const where = `${kind}.${subject}`;
  const isShort = !isRecord(given) || isUrl(given);
  const rule: Partial<MappingRule> = isShort ? { package: given as MappingRule["package"] } : given;
  checkOptionNames(`the rule for ${where}`, rule, RULE_FIELDS);
  const demand = (field: string, holds: boolean, expected: string): void => {
    if (holds) return;
    const found = show(Reflect.get(rule, field));
    throw new TilecError("bad-option", `${isShort ? where : `${where}.${field}`} must be ${expected}, not ${found}`);
  };
  const { package: source, implementation, from, deviceType, architectures, modes } = rule;
  demand("package", source === false || isLocation(source), "the name or the folder of a package, or false");
  demand("implementation", implementation === undefined || typeof implementation === "string", "a name");
  demand("from", from === undefined || isLocation(from), "a path or a file: URL");
  const targets = checkMetadata({ name: subject, deviceType, architectures, modes }, demand);
  if (source === false) return { targets, modes, served: [] };

  const manifest = locate(where, textOf(source as string | URL), from === undefined ? undefined : folderOf(from));
  if (typeof manifest === "string") {
    return { targets, modes, served: declarationsIn(manifest, kind, subject, implementation) };
  }
  // A package for one kind of device, or for training, need not be installed where its rule never applies.
  if (targets === undefined && modes === undefined) throw manifest;
  return { targets, modes, served: manifest };
}

/** Checks a mapping as a user wrote it, and finds its packages. It loads none of their code. */
export function checkMapping(kind: Kind, mapping: unknown): Rules {
  if (!isRecord(mapping) || isUrl(mapping) || mapping instanceof Map) {
    throw new TilecError("bad-option", `${kind} must be an object that maps names to packages, not ${show(mapping)}`);
  }
  const given = Object.entries(mapping).filter(([, rules]) => rules !== undefined);
  return new Map(
    given.map(([subject, rules]) => [
      subject,
      (isArray(rules) ? rules : [rules]).map((rule) => checkRule(kind, subject, rule)),
    ]),
  );
}

/** Where and how an implementation is to run. */
export interface Situation {
  readonly target: string;
  readonly mode: Mode;
}

function applies({ targets, modes }: Rule, situation: Situation | undefined): boolean {
  if (!situation) return targets === undefined && modes === undefined;
  return targets?.includes(situation.target) !== false && modes?.includes(situation.mode) !== false;
}

/**
 * What the innermost scope with a rule that applies maps the subject to: the declarations of each such rule, in order.
 * With no situation, only the rules that always apply count.
 */
export function mappedDeclarations(
  scopes: readonly Rules[],
  subject: string,
  situation: Situation | undefined,
): (readonly Declaration[])[] | undefined {
  for (const scope of scopes) {
    const rules = scope.get(subject)?.filter((rule) => applies(rule, situation)) ?? [];
    if (rules.length === 0) continue;
    return rules.map(({ served }) => {
      if (served instanceof TilecError) throw served;
      return served;
    });
  }
  return undefined;
}
