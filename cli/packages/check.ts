/** Checks a kernel package as it would be published: that it loads from its tarball, and agrees with the references. */
import { existsSync, mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, relative, sep } from "node:path";
import { TilecError } from "../../core/errors.js";
import { verifyBundle } from "../../runtime/bundle/load.js";
import { isArray, isRecord, messageOf, show } from "../../runtime/checks.js";
import { lacksCompiler } from "../../runtime/devices/cpu/interpreting.js";
import type { Device } from "../../runtime/devices/device.js";
import { getDevice } from "../../runtime/devices/registry.js";
import { dependencyNames } from "../../runtime/packages.js";
import { kernelize, withScope, type Choice, type Layer } from "../../stdlib/ops/index.js";
import { operatorNamed } from "../../stdlib/registry/operator.js";
import type { Sample, Samples } from "../../stdlib/registry/packages/authoring.js";
import type { KernelPackage, SoundDeclaration } from "../../stdlib/registry/packages/declaration.js";
import { kernelPackageAt } from "../../stdlib/registry/packages/discovery.js";
import { PackagedImplementation } from "../../stdlib/registry/packages/implementation.js";
import { loadExport } from "../../stdlib/registry/packages/modules.js";
import { chalk, plural } from "../format.js";
import { firstDifference } from "./compare.js";
import { packAndUnpack } from "./unpack.js";

interface Verdict {
  readonly status: "ok" | "skipped" | "failed";
  readonly text: string;
}

const failed = (text: string): Verdict => ({ status: "failed", text });

/** A portable implementation is run on these. */
const PORTABLE_TARGETS = ["cpu", "sm_80"];

/** The implementation did not take the sample, which is its right. */
class Declined extends Error {}

const deviceNameOf = (target: string): string => (["cpu", "ref"].includes(target) ? target : `sim:${target}`);

function deviceIfPresent(target: string): Device | undefined {
  try {
    return getDevice(deviceNameOf(target));
  } catch {
    return undefined;
  }
}

/** Runs the sample with the mapped implementation, which the scope's `log` must show to have taken it. */
function runMapped({ kind, subject, name, metadata, package: { folder } }: SoundDeclaration, call: () => unknown) {
  let last: Choice | undefined;
  const log = (choice: Choice): void => void (choice.name === subject && (last = choice));
  const mapping = { [subject]: { package: folder, implementation: name } };
  const result = withScope({ [kind]: mapping, mode: metadata.modes?.[0], log }, call);
  const refusal = last?.refused.find(({ implementation }) => implementation === metadata.name);
  if (refusal) throw new Declined(refusal.reason);
  return result;
}

function differenceOf(declaration: SoundDeclaration, sample: Sample, device: Device): string | undefined {
  const { args, layer, tolerance } = sample;
  const operator = operatorNamed(declaration.subject);
  if (declaration.kind === "operators" && operator) {
    const run = () => runMapped(declaration, () => operator(...args));
    return firstDifference({ args }, () => operator.reference(...args), run, tolerance);
  }
  const forward = () => (layer as Layer).forward(...(args as never[]));
  const kernelized = (): unknown => {
    const root = kernelize(layer as Layer, { device }).find(({ path }) => path === "");
    if (root?.name === declaration.subject) return forward();
    throw new Error(`its layer must have the layerName ${declaration.subject}`);
  };
  return firstDifference({ args, layer }, forward, () => runMapped(declaration, kernelized), tolerance);
}

function checkSamples(declaration: SoundDeclaration, made: unknown): readonly Sample[] {
  const needsLayer = declaration.kind === "layers";
  const isSample = (sample: unknown): boolean =>
    isRecord(sample) &&
    isArray(sample.args) &&
    (!needsLayer || (isRecord(sample.layer) && typeof sample.layer.forward === "function"));
  if (isArray(made) && made.length > 0 && made.every(isSample)) return made as readonly Sample[];
  throw new Error(`its samples must be a list of { ${needsLayer ? "layer, " : ""}args }, not ${show(made)}`);
}

function compareOn(declaration: SoundDeclaration, make: (device: string) => unknown, device: Device): Verdict {
  const declined: string[] = [];
  let place = `on ${device.name}`;
  try {
    const samples = checkSamples(declaration, make(device.name));
    for (const [position, sample] of samples.entries()) {
      place = `on ${device.name}, sample ${position}`;
      try {
        const difference = differenceOf(declaration, sample, device);
        if (difference !== undefined) return failed(`${place}: ${difference}`);
      } catch (error) {
        if (!(error instanceof Declined)) throw error;
        declined.push(`\n  sample ${position} gives way: ${error.message}`);
      }
    }
    const taken = samples.length - declined.length;
    if (taken === 0) return failed(`on ${device.name}, it takes no sample${declined.join("")}`);
    const how = declaration.bundle === undefined && lacksCompiler(device) ? " (interpreted, for want of LLVM)" : "";
    return { status: "ok", text: `on ${device.name}${how}, agrees in ${plural(taken, "sample")}${declined.join("")}` };
  } catch (error) {
    return failed(`${place}: ${messageOf(error)}`);
  }
}

/** Why users could not load the implementation on every target that it declares, if so. */
function loadingProblem(declaration: SoundDeclaration): string | undefined {
  const { module, bundle, targets = [], package: info } = declaration;
  const missing = [module, bundle].find((path) => path !== undefined && !existsSync(path));
  if (missing)
    return `${relative(info.folder, missing)} is not in the tarball; build it in prepack, and list it in files`;
  const packaged = new PackagedImplementation(declaration);
  const devices = bundle === undefined ? [] : targets.flatMap((target) => deviceIfPresent(target) ?? []);
  return devices.map((device) => packaged.objectionOn(device)).find(Boolean) ?? packaged.loadCode();
}

/** What running it here cannot show: a bundle that fails on other machines, or for arguments that no sample has. */
function bundleVerdicts({ bundle, targets }: SoundDeclaration): Verdict[] {
  if (bundle === undefined) return [];
  try {
    const hasLevels = verifyBundle(bundle).some(({ level }) => level !== undefined);
    if (hasLevels || !targets?.includes("cpu")) return [];
    const text = "on other models of processor, or with no LLVM, it will give way; add --cpu-level all to serve those";
    return [{ status: "skipped", text }];
  } catch (error) {
    return [failed(messageOf(error))];
  }
}

function checkDeclaration(declaration: SoundDeclaration, samples: Samples, asked?: readonly Device[]): Verdict[] {
  const problem = loadingProblem(declaration);
  if (problem !== undefined) return [failed(problem)];
  const ofBundle = bundleVerdicts(declaration);
  if (ofBundle.some(({ status }) => status === "failed")) return ofBundle;
  return [...compareWithReference(declaration, samples, asked), ...ofBundle];
}

function compareWithReference(declaration: SoundDeclaration, samples: Samples, asked?: readonly Device[]): Verdict[] {
  const { kind, subject, targets } = declaration;
  if (kind === "operators" && !operatorNamed(subject)) {
    return [failed("no operator has this name; if it is not one of tilec/ops, the samples must import it")];
  }
  const make = samples[kind]?.[subject];
  if (typeof make !== "function") {
    return [failed(`it loads, but the module that tilec.samples names must export the function ${kind}.${subject}`)];
  }
  if (asked) {
    const fitting = asked.filter((device) => targets?.includes(device.target) !== false);
    if (fitting.length === 0) return [{ status: "skipped", text: "it loads, and is for none of the given devices" }];
    return fitting.map((device) => compareOn(declaration, make, device));
  }
  const ends = targets ? new Set([targets[0], targets[targets.length - 1]]) : PORTABLE_TARGETS;
  return Array.from(ends, (target): Verdict => {
    const device = deviceIfPresent(target);
    if (device) return compareOn(declaration, make, device);
    return { status: "skipped", text: `it loads, but there is no ${deviceNameOf(target)} here; see tilec doctor` };
  });
}

function soundPackageAt(manifest: string): KernelPackage {
  const found = kernelPackageAt(manifest);
  const problems = new Set([found, ...(found?.declarations ?? [])].flatMap((each) => each?.problem ?? []));
  if (problems.size > 0) throw new TilecError("bad-package", [...problems].join("\n"));
  if (found?.declarations.length) return found;
  throw new TilecError("bad-package", `${manifest} declares nothing under tilec.layers or tilec.operators`);
}

/** They need not be published, so they come from the package's own folder. */
function loadSamples({ samples }: KernelPackage): Samples {
  try {
    return samples === undefined ? {} : (Object(loadExport(samples, "default")) as Samples);
  } catch (cause) {
    throw new TilecError("bad-package", `the samples in ${samples} cannot be loaded: ${messageOf(cause)}`, { cause });
  }
}

const COLOURS = { ok: chalk.green, skipped: chalk.yellow, failed: chalk.red };

/** Prints a report, and gives whether nothing failed. */
export function checkPackage(manifest: string, deviceNames: readonly string[] | undefined): boolean {
  const devices = deviceNames?.map((name) => getDevice(name));
  const source = soundPackageAt(manifest);
  const counts = { ok: 0, skipped: 0, failed: 0 };
  const scratch = realpathSync(mkdtempSync(join(tmpdir(), "tilec-check-")));
  const report = (about: string, { status, text }: Verdict): void => {
    counts[status]++;
    const plain = text.replaceAll(join(scratch, "package") + sep, "").replaceAll("\n", "\n" + " ".repeat(8));
    console.log(`${COLOURS[status](status.padEnd(7))} ${about}: ${plain}`);
  };
  try {
    if (dependencyNames(manifest, ["dependencies", "optionalDependencies"]).includes("tilec")) {
      report("package.json", failed("tilec belongs in peerDependencies, or users may get a second copy of it"));
    }
    const packed = soundPackageAt(packAndUnpack(manifest, scratch));
    // No package may serve the references, least of all the one that is being checked.
    withScope({ packages: false }, () => {
      const samples = loadSamples(source);
      for (const declaration of packed.declarations as readonly SoundDeclaration[]) {
        const about = `${declaration.subject} (${declaration.name})`;
        for (const verdict of checkDeclaration(declaration, samples, devices)) report(about, verdict);
      }
    });
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
  console.log(`${source.info.name}: ${counts.ok} ok, ${counts.skipped} skipped, ${counts.failed} failed`);
  return counts.failed === 0;
}
