/** Made-up projects, with made-up kernel packages in their `node_modules`. */
import { mkdirSync, realpathSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { packageRoot } from "../../core/package.js";
import { runProgram, succeeds, type Surroundings } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";

export type Files = Record<string, string>;

export const manifest = (fields: object): string => JSON.stringify({ type: "module", ...fields });

/** The files of a package in `folder` that declares `tilec`. Its name is the folder's. */
export function kernelPackage(folder: string, tilec: object, files: Files = {}, fields: object = {}): Files {
  const name = folder.split("node_modules/").at(-1);
  const own = {
    "package.json": manifest({ name, version: "1.2.3", tilec: { version: 1, ...tilec }, ...fields }),
    ...files,
  };
  return Object.fromEntries(Object.entries(own).map(([path, text]) => [join(folder, path), text]));
}

/** A package whose layer of this name gives `answer`, and whose module notes that it was loaded. */
export function answering(folder: string, layerName: string, answer: string, declared: object = {}): Files {
  const source = `(globalThis.loaded ??= []).push("${answer}"); export default () => "${answer}";`;
  return kernelPackage(
    folder,
    { layers: { [layerName]: { module: "./layer.js", ...declared } } },
    { "layer.js": source },
  );
}

export const anyVersion = (...names: string[]) => Object.fromEntries(names.map((name) => [name, "*"]));

export function link(folder: string, path: string, target: string): void {
  mkdirSync(dirname(join(folder, path)), { recursive: true });
  symlinkSync(target, join(folder, path), "junction");
}

/** A folder with these files, in which the built tilec is installed. */
export function project(files: Files): string {
  const folder = realpathSync(scratchFolder(files));
  link(folder, "node_modules/tilec", packageRoot());
  return folder;
}

/** A script that prints the value of `expression`, with the warnings so far. `served(name)` runs a layer. */
export const script = (expression: string): string => `
  import * as tilec from "tilec";
  import * as ops from "tilec/ops";
  const warnings = [];
  process.emitWarning = (text, { code }) => warnings.push(code + ": " + text);
  const layerOf = (layerName) => ({ layerName, forward: () => "own" });
  function served(layerName, options) {
    const layer = layerOf(layerName);
    ops.kernelize(layer, options);
    return layer.forward();
  }
  const value = ${expression};
  console.log(JSON.stringify({ value, warnings, loaded: globalThis.loaded ?? [] }));`;

export async function runScript(args: string[], { cwd, env }: Surroundings) {
  const output = await succeeds(runProgram(process.execPath, args, { cwd, env: { TILEC_DEVICE: "ref", ...env } }));
  return JSON.parse(output) as { value: any; warnings: string[]; loaded: string[] };
}
