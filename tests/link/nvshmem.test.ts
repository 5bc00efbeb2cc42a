/** Kernels of `tilec/dist`, linked with NVSHMEM's real bitcode. */
import { execFileSync } from "node:child_process";
import { dirname, join } from "node:path";
import { bf16, bool, compile, f16, f32, f64, i16, i32, i64, i8, kernel, spec, u16, u32, u64, u8 } from "tilec";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";
import { afterEach, describe, expect, it, vi } from "vitest";
import { assemblePtx } from "../../cli/inspect/sass.js";
import { signatureOf } from "../../compiler/llvm/link/adapter.js";
import { BitcodeFile } from "../../compiler/llvm/link/file.js";
import { withContext } from "../../compiler/llvm/module.js";
import { findNvshmem, LINKED_SETTINGS, requireNvshmem, SMALL_REDUCTIONS } from "../../core/nvshmem.js";
import { dtypesWanted, REDUCTIONS, SCOPES } from "../../core/ranks/model.js";
import { runTool } from "../../core/tools.js";
import { areUnchanged, stampLibraries } from "../../runtime/cache/libraries.js";
import { errorOf } from "../support/devices.js";
import { scratchFolder } from "../support/scratch.js";
import { hasNvshmem, hasTools } from "../support/tools.js";

const TARGETS = ["sm_80", "sm_90a", "sm_100a"];
const VECTORS = [spec(f32, 1), spec(f32, 1)];

const gathering = kernel((to, from) => {
  dist.barrier();
  dist.allGather(to, from);
});

afterEach(() => void vi.unstubAllEnvs());

/** Adds the declaration of each function of NVSHMEM that the kernel calls. */
function noteDeclarations(declarations: Set<string>, fn, args, constants = {}): void {
  const onStage = (stage, print) => {
    if (stage !== "llvm") return;
    for (const [, head, name, types] of print().text.matchAll(/^declare (.*) @"(nvshmem\w+)"\((.*)\)/gm)) {
      declarations.add(`${name}: (${types}) => ${head}`.replace(/ (sign|zero)ext/g, ""));
    }
  };
  compile(fn, { target: "sm_80", args, constants, linksNvshmem: false, onStage });
}

const reducing = kernel((to, from, { OPERATIONS = [] }) => {
  for (const scope of SCOPES) {
    for (const operation of OPERATIONS) {
      dist.allReduce(to, from, operation, { scope });
      dist.reduceScatter(to, from, operation, { scope });
    }
  }
  dist.put(to, [0], dist.get(from, [0], [128], 1), 1);
});

const updating = kernel((x, y, { IS_INTEGER = false }) => {
  const updates = [
    dist.atomicExchange,
    ...(IS_INTEGER ? [dist.atomicAdd, dist.atomicAnd, dist.atomicOr, dist.atomicXor] : []),
  ];
  for (const update of updates) {
    update(x, [0], 1, 1);
    t.store(y, [0], t.reshape(update(x, [0], 1, 1), [1]));
  }
  dist.atomicStore(x, [0], dist.atomicCas(x, [0], dist.atomicLoad(x, [0], 1), 1, 1), 1);
});

const moving = kernel((to, from, flags, team) => {
  for (const scope of SCOPES) {
    dist.sync({ scope });
    dist.barrier({ scope });
    dist.allGather(to, from, { scope });
    dist.broadcast(to, from, 0, { scope });
    dist.allToAll(to, from, { scope });
    dist.putTensor(to, from, dist.rank(), { scope, team });
    dist.getTensor(to, from, 0, { scope });
  }
  dist.fence();
  dist.quiet();
  dist.signal(flags, [0], 1, 0);
  dist.waitSignal(flags, [0], 1);
});

describe.runIf(hasNvshmem())("NVSHMEM's bitcode", () => {
  it("defines each function that a kernel can call, with that signature", () => {
    const declared = new Set<string>();
    for (const dtype of [bool, i8, u8, i16, u16, i32, u32, i64, u64, f16, bf16, f32, f64]) {
      const args = [spec(dtype, 1), spec(dtype, 1)];
      const OPERATIONS = REDUCTIONS.filter((each) => dtypesWanted(each, dtype.name) === undefined);
      noteDeclarations(declared, reducing, args, { OPERATIONS });
      if (/32|64/.test(dtype.name))
        noteDeclarations(declared, updating, args, { IS_INTEGER: /^[iu]/.test(dtype.name) });
    }
    noteDeclarations(declared, moving, [...VECTORS, spec(u64, 1), 0]);
    expect(declared.size).toBeGreaterThan(480);
    const defined = withContext((context) => {
      const file = new BitcodeFile(context, requireNvshmem("device"), undefined as never);
      return [...declared].map((declaration) => {
        const [name] = declaration.split(":");
        const fn = file.functionNamed(name);
        if (!fn) return `${name} is missing`;
        const { parameters, result } = signatureOf(fn);
        return `${name}: (${parameters.map(({ type }) => type).join(", ")}) => ${result.type}`;
      });
    });
    expect(defined).toEqual([...declared].map((each) => each.replace(/(sign|zero)ext /, "")));
  });

  it.runIf(hasTools("ptxas")).each(TARGETS)("gives a whole program for %s, whose state the host can find", (target) => {
    const { code } = compile(gathering, { target, args: VECTORS });
    for (const name of ["device_state_d", "ibgda_device_state_d", "device_lib_version_d"]) {
      expect(code).toMatch(new RegExp(`^\\.visible \\.const .* nvshmemi_${name}\\[`, "m"));
    }
    expect(code.match(/(?<=^\.extern \.func.* )\w+$/gm)).toEqual(["__assertfail"]);
    expect(code).not.toMatch(/\.visible \.func|broadcast/);
    expect(code.includes("multimem.")).toBe(target !== "sm_80");
    expect(assemblePtx(code).spillBytes).toBe(0);
  });

  it.runIf(hasTools("ptxas")).each(["sm_90a", "sm_100a"])(
    "keeps the roles and asynchronous products of a matmul on %s",
    (target) => {
      const product = kernel(
        (a, b, c, flags) => {
          let sum = t.zeros([128, 256], f32);
          for (let k = 0; k < t.cdiv(a.shape[1], 64); k++) {
            sum = t.mma(t.load(a, [t.bid(0), k], [128, 64]), t.load(b, [k, 0], [64, 256]), sum);
          }
          t.store(c, [t.bid(0), 0], sum);
          dist.signal(flags, [0], 1, 1);
        },
        { specialize: true, warps: 8 },
      );
      const { code } = compile(product, { target, args: [spec(f16, 2), spec(f16, 2), spec(f16, 2), spec(u64, 1)] });
      expect(code).toMatch(/wgmma\.mma_async|tcgen05\.mma/);
      expect(code.includes("setmaxnreg")).toBe(true);
      expect(assemblePtx(code).serialized).toBe(false);
    },
  );

  it("has the code of a setting only if that is on, and otherwise checks that it is off", () => {
    const quiet = kernel(() => dist.quiet());
    const without = compile(quiet, { target: "sm_80", args: [] }).code;
    expect(without).not.toMatch(/ld\.const.*nvshmemi_ibgda_device_state_d/);
    expect(without).toMatch(/nvshmemi_device_state_d\+768\][^]*call\.uni\s+__assertfail/);
    vi.stubEnv("NVSHMEM_IB_ENABLE_IBGDA", "1");
    const full = compile(quiet, { target: "sm_80", args: [] }).code;
    expect(full).toMatch(/ld\.const.*nvshmemi_ibgda_device_state_d/);
    expect(full).not.toContain("_settings");
  });

  it("has the path for small reductions only if its threshold is set", () => {
    const summing = kernel((to, from) => dist.allReduce(to, from, "sum"));
    const lines = (): number => compile(summing, { target: "sm_90a", args: VECTORS }).code.split("\n").length;
    const without = lines();
    expect(without).toBeLessThan(6000);
    vi.stubEnv(SMALL_REDUCTIONS.variable, "2048");
    expect(lines()).toBeGreaterThan(1.5 * without);
  });

  it("spreads the calls of a large get over all threads", () => {
    const fetch = kernel((x, y) => t.store(x, [0, 0], dist.get(y, [0, 0], [128, 128], 1)), { warps: 4 });
    const { code } = compile(fetch, { target: "sm_80", args: [spec(f16, 2), spec(f16, 2)] });
    expect(code.match(/call.*(nvshmem_uint16_g|transfer_rma_g)/g)).toHaveLength(8);
  });

  it("has one copy of a block's barrier, which all its collectives call", () => {
    const collectives = kernel((to, from) => {
      dist.barrier();
      for (const op of ["sum", "max"] as const) dist.allReduce(to, from, op);
      dist.reduceScatter(to, from, "sum");
      dist.allGather(to, from);
      dist.broadcast(to, from, 0);
      dist.allToAll(to, from);
    });
    const { code } = compile(collectives, { target: "sm_90a", args: VECTORS });
    // Each copy picks its radix from a table.
    expect(code.match(/\.branchtargets/g)).toHaveLength(1);
  });

  it.runIf(hasTools("clang"))("has its settings where its header puts them", () => {
    const prints = LINKED_SETTINGS.map(
      ({ field }) => `printf("%zu %zu\\n", offsetof(State, ${field}), sizeof(State().${field}));`,
    );
    const source = `
      #define __device__
      #include <stdio.h>
      #include "device_host/nvshmem_common.cuh"
      typedef nvshmemi_device_host_state_t State;
      int main() { ${prints.join("\n")} }`;
    const folder = scratchFolder({ "main.cpp": source, "cuda_runtime.h": "", "cuda_fp16.h": "", "cuda_bf16.h": "" });
    const headers = join(dirname(requireNvshmem("device")), "..", "include");
    runTool("clang", ["-I", folder, "-isystem", headers, join(folder, "main.cpp"), "-o", join(folder, "main")]);
    const expected = LINKED_SETTINGS.map(({ offset, bytes }) => `${offset} ${bytes}\n`).join("");
    expect(execFileSync(join(folder, "main"), { encoding: "utf8" })).toBe(expected);
  });

  it("does not hide a multimem in an author's file", () => {
    const text = `define void @f(ptr %p) { call void asm sideeffect "multimem.st.global.b32 [$0], 0;", "l"(ptr %p) ret void }`;
    const f = t.externalFunction("f", { from: join(scratchFolder({ "f.ll": text }), "f.ll"), parameters: ["pointer"] });
    const both = kernel((to, from) => {
      dist.allGather(to, from);
      f(t.addressOf(to, [0]));
    });
    expect(errorOf(() => compile(both, { target: "sm_80", args: VECTORS })).message).toMatch(/multimem.*which f uses/);
  });

  it("makes a cached kernel stale when it moves, or a setting changes", () => {
    const program = { body: { ops: [{ kind: "dist", name: "quiet" }] } } as never;
    const stamped = stampLibraries(program, "sm_80", true);
    expect(areUnchanged(stamped, "sm_80")).toBe(true);
    vi.stubEnv("NVSHMEM_BCAST_ALGO", "1");
    expect(areUnchanged(stamped, "sm_80")).toBe(false);
    vi.unstubAllEnvs();
    vi.stubEnv("TILEC_NVSHMEM", scratchFolder({ "libnvshmem_device.bc": "" }));
    expect(areUnchanged(stamped, "sm_80")).toBe(false);
    expect(stampLibraries(program, "sm_80", false)).toEqual([]);
  });
});

describe("finding NVSHMEM", () => {
  it("says how to get it, at the call, unless the simulator is to supply it", () => {
    vi.stubEnv("TILEC_NVSHMEM", scratchFolder());
    const error = errorOf(() => compile(gathering, { target: "sm_80", args: VECTORS }));
    expect(error).toMatchObject({ code: "library-missing", hint: expect.stringMatching(/^TILEC_NVSHMEM is set/) });
    expect(error.location?.file).toMatch(/nvshmem\.test\.ts$/);
    expect(compile(gathering, { target: "sm_80", args: VECTORS, linksNvshmem: false }).code).toMatch(
      /\.extern .*nvshmem/,
    );
  });

  it("looks in pip's folder, and takes the newest bitcode that the GPU can run", () => {
    const lib = "lib/python3.12/site-packages/nvidia/nvshmem/lib";
    const names = ["host.so.3", "device_sm_80.bc", "device_sm_90.bc", "device_sm_100.bc"];
    const folder = scratchFolder(Object.fromEntries(names.map((name) => [`${lib}/libnvshmem_${name}`, ""])));
    for (const name of ["TILEC_NVSHMEM", "NVSHMEM_HOME", "LD_LIBRARY_PATH"]) vi.stubEnv(name, "");
    vi.stubEnv("VIRTUAL_ENV", folder);
    const found = [75, 89, 90, 120].map((capability) => findNvshmem("device", capability));
    expect(found).toEqual([80, 80, 90, 100].map((sm) => join(folder, lib, `libnvshmem_device_sm_${sm}.bc`)));
    vi.stubEnv("VIRTUAL_ENV", "");
    vi.stubEnv("TILEC_NVSHMEM", found[0]);
    expect(findNvshmem("host")).toBe(join(folder, lib, "libnvshmem_host.so.3"));
  });
});
