/**
 * Gets LLVM's packages with no root, through the system's own package tools. So the machine's mirrors, proxies and keys
 * apply, and tilec names no host. Each source takes all that the packages depend on, whatever is installed: a machine
 * may lack the C library's headers, and a container may have lost files that its database still lists.
 */
import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { Obstacle, outputOf, runCommand, type Command, type SetupOptions } from "./commands.js";
import { aptPackages, isLinuxWith, unversionedPackages } from "./managers.js";

export interface PackageSource {
  readonly isPresent: () => boolean;
  /** Downloads into `folder`, and gives the packages' files. A dry run writes nothing, and gives none. */
  readonly download: (folder: string, options: SetupOptions) => Promise<string[]>;
  readonly unpackCommand: (file: string, root: string) => Command;
}

const filesIn = (folder: string, ending: string): string[] =>
  readdirSync(folder)
    .filter((name) => name.endsWith(ending))
    .map((name) => join(folder, name));

/** Points all that apt writes at `folder`. The system's hooks are for its own lists, and need root. */
function writeAptSettings(folder: string, path: string): void {
  // apt's settings have no way to escape a quotation mark.
  if (folder.includes('"')) throw new Obstacle(`apt cannot use a folder with " in its path, as ${folder} has`);
  for (const name of ["lists", "archives"]) mkdirSync(join(folder, name, "partial"), { recursive: true });
  writeFileSync(join(folder, "status"), "");
  const places = {
    "Dir::State": folder,
    "Dir::State::lists": join(folder, "lists"),
    "Dir::State::status": join(folder, "status"),
    "Dir::Cache": folder,
    "Dir::Cache::archives": join(folder, "archives"),
    "Dir::Cache::pkgcache": join(folder, "pkgcache.bin"),
    "Dir::Cache::srcpkgcache": "",
    "Dir::Log": folder,
  };
  const lines = [
    ...Object.entries(places).map(([name, place]) => `${name} "${place}";`),
    'Acquire::Languages "none";',
    ...["Pre-Invoke", "Post-Invoke", "Post-Invoke-Success"].map((hook) => `#clear APT::Update::${hook};`),
  ];
  writeFileSync(path, `${lines.join("\n")}\n`);
}

const APT: PackageSource = {
  isPresent: () => isLinuxWith("apt-get", "apt-cache", "dpkg-deb"),
  async download(folder, options) {
    const { all = false, dryRun } = options;
    const flags = ["-c", join(folder, "apt.conf")];
    if (!dryRun) writeAptSettings(folder, flags[1]);
    // One unreachable source fails `apt-get update`, though LLVM may be in another.
    await runCommand(["apt-get", "update", ...flags], options);
    const packages = aptPackages(all, dryRun ? [] : flags);
    // apt checks each package against the signed lists, and with -y refuses one that no signature covers.
    const install = ["apt-get", "install", "--download-only", "-y", "--no-install-recommends", ...flags, ...packages];
    if (!(await runCommand(install, options))) throw new Obstacle(`apt could not download ${packages.join(", ")}`);
    return dryRun ? [] : filesIn(join(folder, "archives"), ".deb");
  },
  unpackCommand: (file, root) => ["dpkg-deb", "-x", file, root],
};

const DNF: PackageSource = {
  isPresent: () => isLinuxWith("dnf", "rpmkeys", "rpm2archive", "tar"),
  async download(folder, options) {
    const { all = false, dryRun } = options;
    const architectures = [process.arch === "arm64" ? "aarch64" : "x86_64", "noarch"];
    const flags = ["--resolve", "--alldeps", "--setopt=install_weak_deps=False", `--destdir=${folder}`];
    const packages = unversionedPackages(all);
    const download = ["dnf", "download", ...flags, ...architectures.map((name) => `--arch=${name}`), ...packages];
    if (!(await runCommand(download, options))) throw new Obstacle(`dnf could not download ${packages.join(", ")}`);
    const files = dryRun ? [] : filesIn(folder, ".rpm");
    // dnf checks signatures only as it installs, and rpmkeys succeeds for a package that has none.
    const unsigned = files.find((file) => !/ signatures OK$/m.test(outputOf(["rpmkeys", "--checksig", file])));
    if (unsigned) throw new Obstacle(`${basename(unsigned)} is not signed with a key that this system has imported`);
    return files;
  },
  // Some packages have read-only folders, which would keep the next from being unpacked.
  unpackCommand: (file, root) => [
    "/bin/sh",
    "-c",
    'rpm2archive - < "$0" | tar -xzf - --keep-directory-symlink -C "$1" && chmod -R u+rwX "$1"',
    file,
    root,
  ],
};

export const PACKAGE_SOURCES: readonly PackageSource[] = [APT, DNF];
