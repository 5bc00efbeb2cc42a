/** The `tilec` command. A command's code is loaded only when it runs. */
import { Argument, Command, InvalidArgumentError, Option } from "commander";
import { packageVersion } from "../core/package.js";
import { parsePolicy } from "../core/warning-policy.js";
import type { CompileFlags } from "./commands/compile.js";
import type { DoctorFlags } from "./commands/doctor.js";
import type { InspectFlags } from "./commands/inspect.js";
import type { PackagesFlags } from "./commands/packages.js";
import type { ProfileFlags } from "./commands/profile.js";
import type { RunFlags } from "./commands/run.js";
import type { SetupOptions } from "./commands/setup.js";
import type { TuneFlags } from "./commands/tune.js";
import { DEFAULT_TARGET, EMIT_KINDS } from "./emit/kinds.js";
import { fail } from "./failure.js";
import { ASSUMPTIONS } from "./kernels/assumptions.js";

const collect = (value: string, earlier: readonly string[] = []) => [...earlier, value];
const collectList = (value: string, earlier: readonly string[] = []) => [
  ...earlier,
  ...value.split(",").map((item) => item.trim()),
];

function wholeNumber(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError("It must be a whole number.");
  return Number(text);
}

const warningsOption = () =>
  new Option(
    "-W, --warnings <policy>",
    "error, ignore or warn, for all warnings or as CODE=ACTION; may be a list",
  ).argParser(collect);

/** Through the environment, so that a script's workers and child processes have the policy too. */
function applyWarningFlags(command: Command): void {
  const { warnings = [] } = command.opts<{ warnings?: readonly string[] }>();
  for (const text of warnings) {
    parsePolicy(text, "--warnings", "bad-option");
    process.env.TILEC_WARNINGS = `${process.env.TILEC_WARNINGS ?? ""},${text}`;
  }
}

const program = new Command("tilec")
  .description("GPU and CPU kernels as plain TypeScript functions over tiles")
  .version(packageVersion())
  .hook("preAction", (_, command) => applyWarningFlags(command));

/** A command that compiles the kernels that a file exports. */
function kernelCommand(name: string, file = "<file>"): Command {
  const command = program
    .command(name)
    .usage("[options] <file>")
    .argument(file, "a TypeScript or JavaScript file that exports kernels")
    .option("-k, --kernel <name>", "only this kernel")
    .option(
      "-t, --target <target>",
      `sm_75 to sm_121, gfx90a to gfx1201, metal or cpu; may be a list (default: ${DEFAULT_TARGET})`,
      collectList,
    )
    .option("-D, --define <name=value>", "set a constant or a kernel option; may be repeated", collect)
    .option("--signature <types>", 'what annotations leave open, such as "f16[2], f16(?,64), w.scale=f32"')
    .option("--dtype <dtype>", "for each Tensor<T, rank> whose T is open; with a list, a variant for each", collectList)
    .option("--warps <count>", "warps in a block", wholeNumber)
    .option("--stages <count>", "loop trips whose loads are in flight at once", wholeNumber)
    .option("--fast-math", "allow approximate division, and flushing subnormals")
    .addOption(warningsOption());
  command.optionsGroup("Assumptions:");
  for (const { flag, text } of Object.values(ASSUMPTIONS)) command.option(flag, `drop: ${text}`);
  return command.option("--no-aligned", "drop all three on alignment").optionsGroup("Output:");
}

const deviceOption = () => new Option("-d, --device <device>", "such as cuda:0, cpu, ref or sim:sm_80");

kernelCommand("compile")
  .description("compile a file's kernels, with no GPU needed")
  .addOption(new Option("--emit <kind>", "by default the target's assembly text").choices(EMIT_KINDS))
  .option("-o, --output <path>", "a file; or a folder, for a module that launches with no compiler")
  .addOption(
    new Option(
      "--python",
      "make the folder a Python package and a C library too (default targets: cpu,sm_80)",
    ).conflicts("emit"),
  )
  .option(
    "--cpu-level <level>",
    "x86-64, x86-64-v2 to v4, aarch64, all or native; may be a list (default: every level of this architecture)",
    collectList,
  )
  .option(
    "--print-after <pass>",
    "print the IR after this pass, or after all, on standard error; may be a list",
    collectList,
  )
  .option("--line-info", "put the source's lines in the code, for profilers")
  .action(async (file: string, flags: CompileFlags) => (await import("./commands/compile.js")).compile(file, flags));

program
  .command("run")
  .description("run a TypeScript script, in a project or not")
  .usage("[options] <file> [-- args...]")
  .argument("[file]", "the script")
  .argument("[args...]", "its arguments")
  .showHelpAfterError("hint: the script's own options go after --, as in `tilec run script.ts -- --epochs 3`")
  .addOption(deviceOption())
  .addOption(warningsOption())
  .option("--sync-trace [path]", "write each simulated warp's barrier and copy events, in Chrome's trace format")
  .addOption(
    new Option("--ranks <count>", "run it on this many simulated ranks of tilec/dist, on ref or a sim:sm_* device")
      .argParser(wholeNumber)
      .conflicts("syncTrace"),
  )
  .option(
    "--ranks-per-machine <count>",
    "how many of them can address each other's memory (default: half)",
    wholeNumber,
  )
  .action(async (file: string | undefined, args: string[], flags: RunFlags) =>
    (await import("./commands/run.js")).run(file, args, flags),
  );

kernelCommand("inspect", "[file]")
  .description("show what a file's kernels cost: registers, shared memory, occupancy, accesses, modelled time")
  .addOption(new Option("--json", "for tools").conflicts("html"))
  .option("--html [path]", "one page, with the source linked to each stage's code, a timeline, and the layouts drawn")
  .option("-o, --output <path>", "write to a file")
  .optionsGroup("Timing model (sm_80, sm_90a and sm_100a):")
  .option("--args <values>", 'shapes and scalars, such as "[512,4096], n=100"; large ones are assumed for the rest')
  .option("--grid <blocks>", "such as 32,32; by default it follows from the shapes")
  .addOption(new Option("--no-model", "leave it out, which is quicker").conflicts(["args", "grid"]))
  .action(async (file: string | undefined, flags: InspectFlags) =>
    (await import("./commands/inspect.js")).inspect(file, flags),
  );

program
  .command("tune")
  .description("run a script that launches autotuned kernels, and write the results to a file to commit")
  .argument("<file>", "the script")
  .argument("[args...]", "its arguments")
  .addOption(deviceOption())
  .addOption(warningsOption())
  .option("-o, --output <path>", "the tuning file, whose other results are kept", "tilec-tuning.json")
  .option("-f, --force", "try the configurations again, even where a result is known")
  .action(async (file: string, args: string[], flags: TuneFlags) =>
    (await import("./commands/tune.js")).tune(file, args, flags),
  );

program
  .command("profile")
  .description("check and time an operator of tilec/ops over shapes, dtypes, implementations and tilings")
  .argument("[operator]", "without one, the operators and their parameters are listed")
  .argument("[parameters...]", "such as m=1,16 n=1024:8192 dtype=f16,bf16; every combination is run")
  .addOption(deviceOption())
  .addOption(
    new Option("-t, --target <target>", "model the times on sm_80, sm_90a or sm_100a; may be a list")
      .argParser(collectList)
      .conflicts("device"),
  )
  .option("-i, --implementation <name>", "all, or a list (default: the one that a call gets)", collectList)
  .option("--tiles <filter>", "all, or those that match, as in 128x256 or BM=128,warps=8; may be repeated", collect)
  .option("--list", "only list the implementations and tilings")
  .addOption(
    new Option("--check <sizes>", "at which sizes to compare with the reference")
      .choices(["small", "full", "none"])
      .default("small"),
  )
  .option("--import <file>", "first run a script that registers implementations; may be repeated", collect)
  .option("--csv", "for tools")
  .option("-o, --output <path>", "write to a file")
  .addOption(warningsOption())
  .action(async (operator: string | undefined, parameters: string[], flags: ProfileFlags) =>
    (await import("./commands/profile.js")).profile(operator, parameters, flags),
  );

program
  .command("cache")
  .description("list or clear the compiled kernels and tuning results on disk")
  .addArgument(new Argument("[action]").choices(["list", "clear", "path"]).default("list"))
  .action(async (action: "list" | "clear" | "path") => (await import("./commands/cache.js")).cache(action));

program
  .command("packages")
  .description("list a project's kernel packages, or check one before it is published")
  .addArgument(new Argument("[action]").choices(["list", "check"]).default("list"))
  .argument("[folder]", "the project, or the package to check", ".")
  .option("--json", "list for tools")
  .option("-d, --device <device>", "check on this device, such as cuda:0; may be a list", collectList)
  .action(async (action: "list" | "check", folder: string, flags: PackagesFlags) =>
    (await import("./commands/packages.js")).packages(action, folder, flags),
  );

program
  .command("doctor")
  .description("show what was found on this machine, what is missing and how to get it")
  .option("--selftest", "check a set of kernels on a device against the reference, and print a report")
  .addOption(deviceOption().implies({ selftest: true }))
  .action(async (flags: DoctorFlags) => (await import("./commands/doctor.js")).doctor(flags));

program
  .command("setup")
  .description("install LLVM from this machine's package sources; it needs no root")
  .option("--all", "also clang and lld, which sim:gfx* and sim:metal need")
  .option("--user", "install into your own folder, even with root or where the system has LLVM")
  .option("-y, --yes", "do not ask before each command")
  .option("--dry-run", "only show the commands")
  .option("-q, --quiet", "say nothing if there is nothing to do")
  .action(async (flags: SetupOptions) => (await import("./commands/setup.js")).setup(flags));

process.on("uncaughtException", (error) => {
  // A script that handles these itself has the last word.
  if (process.listenerCount("uncaughtException") === 1) fail(error);
});
program.parseAsync().catch(fail);
