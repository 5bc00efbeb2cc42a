/** A package as its users will have it: packed by npm, and unpacked beside only the dependencies that they get. */
import { spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, realpathSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { TilecError } from "../../core/errors.js";
import { packageRoot } from "../../core/package.js";
import { DEPENDENCY_FIELDS, dependencyNames, findInstalled } from "../../runtime/packages.js";

/** Is set while npm packs for the check, whose scripts would otherwise start the check again without end. */
const PACKING = "TILEC_CHECKING_PACKAGE";

function run(program: string, args: readonly string[], cwd: string): void {
  // On Windows npm is a batch file, which only a shell can run.
  const shell = process.platform === "win32";
  const env = { ...process.env, [PACKING]: "1" };
  const quoted = shell ? args.map((arg) => `"${arg}"`) : args;
  const { status, error, stdout, stderr } = spawnSync(program, quoted, { cwd, env, shell, encoding: "utf8" });
  if (status === 0) return;
  throw new TilecError(
    "bad-package",
    `${program} ${args[0]} failed: ${error?.message ?? `\n${stdout}${stderr}`.trimEnd()}`,
  );
}

function link(modules: string, name: string, folder: string): void {
  mkdirSync(dirname(join(modules, name)), { recursive: true });
  symlinkSync(realpathSync(folder), join(modules, name), "junction");
}

/** Runs the package's `prepack` too. It gives the path of the copy's `package.json`, within `scratch`. */
export function packAndUnpack(manifest: string, scratch: string): string {
  if (process.env[PACKING]) {
    throw new TilecError("bad-package", "tilec packages check packs the package, so packing must not run it", {
      hint: "run it from prepublishOnly or test, and not from prepack or prepare",
    });
  }
  // The scripts of `npm publish --dry-run` inherit that flag.
  run("npm", ["pack", "--dry-run=false", "--pack-destination", scratch], dirname(manifest));
  run("tar", ["-xzf", readdirSync(scratch)[0]], scratch);

  const modules = join(scratch, "node_modules");
  link(modules, "tilec", packageRoot());
  const fields = DEPENDENCY_FIELDS.filter((field) => field !== "devDependencies");
  for (const name of dependencyNames(manifest, fields)) {
    const installed = findInstalled(dirname(manifest), name);
    if (installed && name !== "tilec") link(modules, name, dirname(installed));
  }
  return join(scratch, "package", "package.json");
}
