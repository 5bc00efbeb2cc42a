/** `tilec setup` with no root: the real apt, a repository in a folder, and a made-up LLVM that needs two libraries. */
import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { basename, delimiter, dirname, join } from "node:path";
import { beforeAll, describe, expect, it, vi } from "vitest";
import { packageRoot } from "../../core/package.js";
import { runTool } from "../../core/tools.js";
import { runProgram, succeeds, tilec } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { hasTools, toolPath } from "../support/tools.js";

const SOURCES = {
  inner: "int inner(void) { return 7; }",
  outer: "int inner(void); int outer(void) { return inner(); }",
  llvm: `int outer(void);
    void LLVMGetVersion(int *major, int *minor, int *patch) { *major = 22; *minor = 99; *patch = outer(); }
    void LLVMParseCommandLineOptions(void) {}`,
  tool: "int outer(void); int main(void) { return outer() - 7; }",
};

/** By package, the one that it depends on. */
const PACKAGES = {
  libinner1: "",
  libouter1: "libinner1",
  libllvm22: "libouter1",
  "clang-22": "libllvm22",
  "lld-22": "libouter1",
};

let entries: Record<string, string>;

function buildPackages(): Record<string, string> {
  const folder = scratchFolder();
  const compile = (source: string, output: string, ...flags: string[]): string => {
    const path = join(folder, output);
    mkdirSync(dirname(path), { recursive: true });
    runTool("gcc", ["-x", "c", "-", "-x", "none", "-fPIC", "-o", path, ...flags], source);
    return path;
  };
  const library = (source: string, name: string, file: string, ...needs: string[]): string =>
    compile(source, `${name}/usr/lib/made-up/${file}`, "-shared", `-Wl,-soname,${file}`, ...needs);
  const inner = library(SOURCES.inner, "libinner1", "libinner.so.1");
  const outer = library(SOURCES.outer, "libouter1", "libouter.so.1", inner);
  library(SOURCES.llvm, "libllvm22", "libLLVM.so.22.1", outer);
  for (const tool of [
    "clang-22/usr/lib/llvm-22/bin/clang",
    "clang-22/usr/lib/llvm-22/bin/clang++",
    "lld-22/usr/lib/llvm-22/bin/ld.lld",
  ]) {
    compile(SOURCES.tool, tool, outer, inner);
  }
  const describePackage = ([name, needs]: [string, string]): [string, string] => {
    const control = `Package: ${name}\nVersion: 1\nArchitecture: all\nMaintainer: Test\nDescription: Made up\n${needs && `Depends: ${needs}\n`}`;
    mkdirSync(join(folder, name, "DEBIAN"), { mode: 0o755 });
    writeFileSync(join(folder, name, "DEBIAN", "control"), control);
    const file = join(folder, `${name}.deb`);
    runTool("dpkg-deb", ["-Znone", "--build", join(folder, name), file]);
    const bytes = readFileSync(file);
    const sha256 = createHash("sha256").update(bytes).digest("hex");
    return [name, `${control}Filename: ../${basename(folder)}/${name}.deb\nSize: ${bytes.length}\nSHA256: ${sha256}\n`];
  };
  return Object.fromEntries(Object.entries(PACKAGES).map(describePackage));
}

interface MachineOptions {
  readonly trusted?: boolean;
  readonly edit?: (list: string) => string;
  /** Shell scripts that stand in for programs. */
  readonly programs?: Record<string, string>;
}

/** Its only source of packages is the repository, and it has no conda. */
function machine({ trusted = true, edit = (list) => list, programs = {} }: MachineOptions = {}) {
  const folder = scratchFolder({ Packages: edit(Object.values(entries).join("\n")), ...programs });
  for (const name of Object.keys(programs)) chmodSync(join(folder, name), 0o755);
  writeFileSync(join(folder, "sources.list"), `deb ${trusted ? "[trusted=yes] " : ""}copy:${folder} ./\n`);
  const settings = `Dir::Etc::sourcelist "${folder}/sources.list";\nDir::Etc::sourceparts "-";\nAPT::Sandbox::User "root";\n`;
  writeFileSync(join(folder, "apt.conf"), settings);
  const env = {
    APT_CONFIG: join(folder, "apt.conf"),
    XDG_DATA_HOME: join(folder, "my data"),
    PATH: folder + delimiter + process.env.PATH,
    ...Object.fromEntries(
      ["TILEC_MICROMAMBA", "TILEC_MAMBA", "TILEC_CONDA", "TILEC_DNF"].map((name) => [name, "none"]),
    ),
    TILEC_LLVM: undefined,
  };
  const own = join(env.XDG_DATA_HOME, "tilec");
  return { folder, env, own, setup: (...flags: string[]) => tilec(["setup", "--user", ...flags], { env }) };
}

describe
  .runIf(process.platform === "linux" && hasTools("apt-get", "dpkg-deb", "gcc"))
  .concurrent("tilec setup --user", () => {
    beforeAll(() => void (entries = buildPackages()));

    it("unpacks LLVM, which is then found and loads with its libraries, and can add the tools", async () => {
      const { env, own, setup } = machine();
      const abandoned = join(own, `.staging-${hostname()}-${2 ** 30}`);
      mkdirSync(abandoned, { recursive: true });
      expect(await succeeds(setup())).toContain(join(own, "unpacked", "lib", "libLLVM.so.22.1"));
      expect(readdirSync(own)).toEqual(["unpacked"]);
      expect(await succeeds(tilec(["setup"], { env }))).toMatch(/^LLVM 22\.99\.7 is installed.* Nothing to do/);

      await succeeds(setup("--all"));
      expect(await succeeds(setup("--all"))).toContain("Nothing to do");
      // It succeeds only if it finds both libraries.
      await succeeds(runProgram(join(own, "unpacked", "bin", "clang++-22"), []));
    });

    it.each<[string, MachineOptions, RegExp]>([
      ["a source that is not signed", { trusted: false }, /apt could not download/],
      [
        "a package that is not the one listed",
        { edit: (list) => list.replace(/SHA256: \w{8}/, "SHA256: 00000000") },
        /Hash Sum mismatch/,
      ],
      [
        "a library that no package has",
        { edit: (list) => list.replace("Depends: libinner1\n", "") },
        /nor the packages have libinner/,
      ],
    ])("installs nothing from %s", async (_, options, reason) => {
      const { own, setup } = machine(options);
      const { status, stderr } = await setup();
      expect({ status, left: readdirSync(own) }).toEqual({ status: 1, left: [] });
      expect(stderr).toMatch(reason);
      expect(stderr).toContain("error[setup-failed]");
    });

    it("keeps what was there when it is interrupted", async () => {
      const slow = `#!/bin/sh\n${toolPath("dpkg-deb")} "$@"\ntouch "\${0%/*}/started"\nsleep 0.5\n`;
      const { folder, env, own } = machine({ programs: { "dpkg-deb": slow } });
      mkdirSync(join(own, "unpacked", "earlier"), { recursive: true });
      const args = [join(packageRoot(), "dist", "cli.js"), "setup", "--user"];
      const child = spawn(process.execPath, args, { env: { ...process.env, ...env }, stdio: "ignore" });
      await vi.waitUntil(() => existsSync(join(folder, "started")), { timeout: 60_000 });
      child.kill("SIGTERM");
      expect(await once(child, "exit")).toEqual([null, "SIGTERM"]);
      expect(readdirSync(own, { recursive: true })).toEqual(["unpacked", join("unpacked", "earlier")]);
    });

    it("is what a user with no root gets, before any password is asked for, and a dry run writes nothing", async () => {
      const { folder, env, own } = machine({
        programs: { sudo: "#!/bin/sh\nexit 1\n", "user.cjs": "process.getuid = () => 1000;" },
      });
      const asUser = { ...env, NODE_OPTIONS: `--require ${join(folder, "user.cjs")}`, TILEC_CLANGXX: "none" };
      const { stderr } = await tilec(["setup", "--all", "--dry-run"], { env: asUser });
      expect(stderr).toMatch(/^\$ apt-get install --download-only .* clang-22 lld-22$/m);
      expect(stderr).not.toContain("sudo");
      expect(existsSync(own)).toBe(false);
    });
  });
