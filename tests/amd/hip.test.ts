import { join } from "node:path";
import { afterEach, beforeAll, describe, expect, it, vi } from "vitest";
import {
  capture,
  compile,
  f32,
  fromPointer,
  getDevice,
  i32,
  launch,
  runAsync,
  loadModule,
  tensor,
  u64,
  zeros,
  type Compilation,
} from "tilec";
import { runTool } from "../../core/tools.js";
import { add } from "../../examples/add.js";
import { HIP, PARAMETERS, PROPERTIES, PROPERTIES_BYTES } from "../../runtime/devices/hip/api.js";
import { hostToolchain } from "../../runtime/devices/sim/emulated.js";
import { AMD_PROCESSORS, loadAmdKernel } from "../../simulator/amd/index.js";
import { argumentsOn, checkWorkload, WORKLOADS } from "../emulation/workloads.js";
import { bytesAt, type StandIn } from "../runtime/stand-in/machine.js";
import { scratchFolder } from "../support/scratch.js";
import { findIncludeFolder, hasHeader, hasTools } from "../support/tools.js";
import { HEADER, idleHipStandIn } from "./stand-in.js";

/** The code objects that the stand-in can run, each with the IR that it was made from. */
const known: Compilation[] = [];

function expectLaunchOf(kernel: any, args: unknown[]) {
  known.push(compile(kernel, { args, lineInfo: "spans" } as never));
}

/** As HIP does, it takes the places of the arguments from the code object's metadata. */
function argumentsIn(binary: Uint8Array) {
  const notes = runTool("llvm-readelf", ["--notes", join(scratchFolder({ hsaco: binary }), "hsaco")]).stdout;
  const args = notes.matchAll(/\.offset: +(\d+)\s+\.size: +(\d+)\s+\.value_kind: +by_value/g);
  return Array.from(args, ([, offset, bytes]) => ({ offset: Number(offset), bytes: Number(bytes) }));
}

function hipStandIn(): StandIn {
  const standIn = idleHipStandIn();
  standIn.attach({
    load: (_, image) =>
      known.findIndex(({ binary }) => binary!.every((byte, i) => byte === bytesAt(image + BigInt(i), 1)[0])),
    find(id, name) {
      expect(name).toBe(known[id].entry);
      return { id, parameters: argumentsIn(known[id].binary!) };
    },
    run(id, { grid, block, sharedBytes }, parameters) {
      const { code, entry, target } = known[id];
      const memory = standIn.allocations(target === "gfx942" ? 0 : 1);
      const allocations = memory.map(({ address, bytes }) => ({ address: Number(address), bytes }));
      const kernel = loadAmdKernel(hostToolchain, code, entry, AMD_PROCESSORS[target]);
      kernel.launch({ grid, block, sharedBytes, parameters, allocations } as never);
      return 1;
    },
    statusOf: (_, during) => (during === "find" ? HIP.hipErrorNotFound : HIP.hipErrorLaunchFailure),
  });
  return standIn;
}

describe.runIf(hasTools("clang", "clang++", "llvm-readelf") && hasHeader(HEADER))("hip:N, against a stand-in", () => {
  let standIn: StandIn;

  beforeAll(() => {
    standIn = hipStandIn();
    process.env.TILEC_LIBHIP = standIn.path;
  });
  afterEach(() => expect(standIn.violations()).toBe(""));

  it("declares the header's constants, offsets and prototypes", () => {
    const checks = [
      ...Object.entries(HIP).map(([name, value]) => `${name} == ${value}`),
      ...Object.entries(PROPERTIES).map(([name, offset]) => `offsetof(hipDeviceProp_t, ${name}) == ${offset}`),
      `sizeof(hipDeviceProp_t) <= ${PROPERTIES_BYTES}`,
      ...Object.entries(PARAMETERS).map(([name, list]) => `Ours<${list.replaceAll("_Out_", "")}>::agree(${name})`),
    ];
    const source = `
      #define __HIP_PLATFORM_AMD__
      #define __HIP_DISABLE_CPP_FUNCTIONS__
      #include <stdint.h>
      #include <${HEADER}>
      template <class T> constexpr int pointee = 0;
      template <class T> requires __is_scalar(T) constexpr int pointee<T *> = sizeof(T);
      template <class... Declared> struct Ours {
        template <class... Real> static constexpr bool agree(hipError_t (*)(Real...)) {
          return ((sizeof(Declared) == sizeof(Real) && pointee<Declared> == pointee<Real>) && ...);
        }
      };
      ${checks.map((check) => `static_assert(${check});`).join("\n")}`;
    runTool(
      "clang++",
      ["-std=c++20", "-fsyntax-only", "-idirafter", findIncludeFolder(HEADER)!, "-x", "c++", "-"],
      source,
    );
  });

  it("reads each GPU's target and limits", () => {
    expect(["hip", "hip:1"].map((name) => getDevice(name).target)).toEqual(["gfx942", "gfx1100"]);
    expect(getDevice("hip:0").properties).toMatchObject({
      model: "Stand-in",
      maxGrid: [2 ** 31 - 1, 65536, 65535],
      processors: 304,
      maxSharedBytes: 65536,
      memoryBytes: 2 ** 33,
      cacheBytes: 2 ** 28,
    });
    expect(() => getDevice("hip:2")).toThrow(/gfx803, which tilec has no target for/);
    expect(() => getDevice("hip:3")).toThrow(expect.objectContaining({ code: "no-device" }));
  });

  it.each(Object.keys(WORKLOADS))("runs %s", (name) => {
    expectLaunchOf(WORKLOADS[name].kernel, argumentsOn("hip:0", WORKLOADS[name]).args);
    checkWorkload("hip:0", WORKLOADS[name]);
  });

  it("keeps two GPUs apart, and frees streams, events, graphs and memory", async () => {
    const device = getDevice("hip:1");
    const [x, other] = ["hip:1", "hip:0"].map((name) => tensor([1, 2, 3, 4], { dtype: f32, device: name }));
    const sum = zeros([4], { dtype: f32, device });
    const args = [x, sum, sum] as never;
    expectLaunchOf(add, args);
    const stream = device.createStream();
    const start = stream.record();
    launch(add, [1], args, { stream });
    const graph = capture(() => launch(add, [1], args), { device });
    expect([...other.toArray()]).toEqual([1, 2, 3, 4]);
    graph.replay(stream);
    graph.replay();
    const end = stream.record();
    device.defaultStream.waitFor(end);
    await end.finished();
    expect(end.millisecondsSince(start)).toBe(3);
    expect([...sum.toArray()]).toEqual([3, 6, 9, 12]);

    const before = standIn.live().memory!;
    for (const held of [graph, start, end, x, sum, stream]) held.dispose();
    device.trim!();
    const { memory, stream: streams, graph: graphs, graphExec } = standIn.live();
    expect([memory, streams, graphs, graphExec]).toEqual([before - 2, undefined, undefined, undefined]);
  });

  it("is awaited by runAsync, with no wait on the host", async () => {
    const device: any = getDevice("hip:1");
    const [x, sum] = [1, 0].map((value) => tensor([value, value, value, value], { dtype: f32, device }));
    const args = [x, sum, sum] as never;
    expectLaunchOf(add, args);
    const graph = capture(() => launch(add, [1], args));
    const wait = vi.spyOn(device.driver, "synchronizeStream");
    await runAsync(() => [launch(add, [1], args), graph.replay()]);
    const { bytes } = standIn.allocations(1).find(({ address }) => address === sum.address)!;
    expect([new DataView(bytes.buffer).getFloat32(0, true), wait.mock.calls]).toEqual([2, []]);
    wait.mockRestore();
    graph.dispose();
  });

  it("gives each failure its code", () => {
    const device = "hip:0";
    const x = zeros([4], { dtype: f32, device });
    const args = [x, x, x] as never;
    expectLaunchOf(add, args);
    const { binary, entry, parameters } = known.at(-1)!;
    const wild = parameters.map(({ dtype }: any) => (dtype === "u64" ? u64(4096) : i32(4)));
    const run = (name: string, block: number, grid = 1) =>
      loadModule(binary!, { device }).launch(name, { grid, block }, wild);
    const failures = {
      "out-of-memory": () => zeros([2 ** 29], { dtype: f32, device }),
      "bad-pointer": () => fromPointer(4096n, { shape: [4], dtype: f32, device }),
      "invalid-module": () => loadModule(binary!, { device: "hip:1" }),
      "unknown-entry": () => run("absent", 64),
      "out-of-resources": () => run(entry, 1024),
      "bad-grid": () => run(entry, 256, 2 ** 24),
      "launch-failed": () => (run(entry, 256), x.toArray()),
    };
    for (const [code, fail] of Object.entries(failures)) expect(fail, code).toThrow(expect.objectContaining({ code }));
    expect(() => loadModule("s_endpgm", { device })).toThrow(/only code objects/);
  });
});
