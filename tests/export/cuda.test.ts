/** The export on the stand-in for NVIDIA's driver, whose cards are the PTX simulator. */
import { f16, f32, f4e2m1, f8e4m3, f8e8m0, kernel, launch, tensor, zeros } from "tilec";
import * as t from "tilec/lang";
import { afterEach, beforeAll, describe, expect, it, vi } from "vitest";
import { add } from "../../examples/add.js";
import { weigh } from "../../examples/arch/dependent-launch.js";
import { matmul } from "../../examples/matmul.js";
import { signatureFor } from "../../runtime/compile.js";
import { slotsOf } from "../../runtime/launch/arguments.js";
import { TensorView } from "../../runtime/tensor/view.js";
import { TestDevice } from "../conformance/device.js";
import { abilitiesOf, generateArch } from "../fuzz/arch/generate.js";
import { launchArch } from "../fuzz/arch/program.js";
import { CudaStandIn, hasCudaStandIn, STATUS } from "../runtime/stand-in/cuda.js";
import { error } from "../runtime/support.js";
import { filled, scrambled } from "../support/devices.js";
import { canExport, exportKernels, NativeLibrary } from "./support.js";

const tensorsIn = (args) => slotsOf(args).filter((each) => each instanceof TensorView);

/** A kernel, and a way to make its arguments on any device. */
interface Case {
  name: string;
  kernel: unknown;
  grid: number[];
  args(device): unknown[];
  constants?: Record<string, unknown>;
}

const exportCases = (cases: Case[], targets: string[]) =>
  exportKernels(
    cases.map((each) => ({ ...each, signature: signatureFor({ args: each.args("ref") }) })),
    targets,
  );

function open(exported, options) {
  const driver = new CudaStandIn(options);
  vi.stubEnv("TILEC_LIBCUDA", driver.path);
  return { driver, device: driver.open(), library: new NativeLibrary(exported) };
}

const matrices = (m, n, k) => (device) => [
  filled(device, f16, [m, k], scrambled(1)),
  filled(device, f16, [k, n], scrambled(2)),
  filled(device, f16, [m, n], () => 7),
];
const vectors = (device) => [0, 1, 2].map((seed) => filled(device, f32, [256], scrambled(seed)));

const ADD: Case = { name: "add", kernel: add, grid: [1], args: vectors };
const MATMUL: Case = { name: "matmul", kernel: matmul, grid: [1, 1], args: matrices(72, 40, 136) };

/** Tiles of odd extents need maps with windows. */
const ODD: Case = { ...MATMUL, name: "odd", grid: [2, 1], constants: { BM: 56, BN: 40, BK: 48 } };

/** Its weights are fp4 that TMA pads, in a slice of a member of a list. */
const PADDED: Case = {
  name: "padded",
  grid: [1],
  kernel: kernel((x, experts, scales, out) => {
    const weights = experts[t.bid(0) + 1].slice(0, 3, 14);
    const [ofX, ofWeights] = [t.load(scales, [0, 0], [128, 4]), t.load(scales, [0, 0], [4, 16])];
    let sum = t.zeros([128, 16], f32);
    for (let k = 0; k < t.cdiv(x.shape[1], 128); k++) {
      const w = t.transpose(t.load(weights, [0, k], [16, 128]));
      sum = t.mmaScaled(t.load(x, [0, k], [128, 128]), ofX, w, ofWeights, sum);
    }
    t.store(out, [0, 0], sum);
  }),
  args: (device) => [
    filled(device, f8e4m3, [128, 256], (i) => i % 3),
    [0, 20].map((rows) => filled(device, f4e2m1, [rows, 256], (i) => i % 5)),
    filled(device, f8e8m0, [128, 16], () => 1),
    zeros([128, 16], { device }),
  ],
};

/** A random program of TMA copies, clusters and views. */
function archCase(seed: number, target: string): Case {
  const program = generateArch(seed, abilitiesOf(target));
  const capture = (device) => {
    let found;
    const recorder = Object.assign(new TestDevice("ref"), {
      home: device,
      launch(kernel, grid, args) {
        found = { kernel, grid, args };
        // The program's tensors are disposed after its launch.
        for (const view of tensorsIn(args)) view.storage.dispose = () => {};
      },
    });
    launchArch(program, recorder);
    return found;
  };
  const { kernel, grid } = capture("ref");
  return { name: `arch${seed}`, kernel, grid, args: (device) => capture(device).args };
}

const SEEDS = Number(process.env.TILEC_TEST_TIER === "full" ? 60 : 6);

afterEach(() => vi.unstubAllEnvs());

describe.runIf(canExport() && hasCudaStandIn())("the C library on a card", () => {
  it.each([
    ["sm_90a", [MATMUL, ODD, { name: "weigh", kernel: weigh, grid: [1], args: vectors }]],
    ["sm_100a", [ODD, PADDED]],
  ])("launches for %s as Node does, to the byte", (target, named) => {
    const first = target === "sm_90a" ? 0 : 100;
    const cases = [...named, ...Array.from({ length: SEEDS }, (_, i) => archCase(first + i, target))];
    const exported = exportCases(cases, [target]);
    const { driver, device, library } = open(exported, { capability: parseInt(target.slice(3)), architecture: target });
    for (const { name, kernel, grid, args, constants } of cases) {
      const [onCard, expected] = [args(device), args("ref")];
      library.launch(name, grid, onCard);
      launch(kernel, grid, expected, { constants });
      expect(tensorsIn(onCard).map((x) => x.toArray())).toEqual(tensorsIn(expected).map((x) => x.toArray()));

      const fromC = [driver.launches.at(-1), driver.lastParameters];
      launch(exported.bundle.kernel(name), grid, onCard);
      device.synchronize();
      // Each side points the map of an empty tensor at memory of its own.
      const compared = tensorsIn(onCard).some((x) => x.start === x.end) ? 1 : 2;
      expect(fromC.slice(0, compared), name).toEqual(
        [driver.launches.at(-1), driver.lastParameters].slice(0, compared),
      );
    }
    expect(driver.violations()).toBe("");

    const maps = exported.code.flatMap(({ parameters }) => parameters.filter(({ kind }) => kind === "tensorMap"));
    expect(maps.flatMap(({ windows = [] }) => windows.map(({ kind }) => kind))).toEqual(
      expect.arrayContaining(["slice", "tile"]),
    );
    expect(driver.launches.some(({ cluster }) => cluster)).toBe(true);
    expect(
      target === "sm_90a" ? driver.launches.some((each) => each.isDependent) : maps.some((each) => each.padded),
    ).toBe(true);
  });

  describe("with code for several targets", () => {
    const checked = kernel((x) => t.assert(t.gather(x, [t.bid(0)]) >= 0, "no value is negative"));
    const CHECKED: Case = { name: "checked", kernel: checked, grid: [4], args: (device) => [zeros([4], { device })] };
    let exported;
    beforeAll(() => void (exported = exportCases([ADD, MATMUL, CHECKED], ["sm_80", "sm_90a"])));

    it.each([
      [80, "sm_80", false],
      [90, "sm_90a", true],
      [100, "sm_100a", false],
    ])("takes the best that a card of capability %i runs", (capability, architecture, hasMaps) => {
      const { driver, device, library } = open(exported, { capability, architecture });
      // With a depth of 0 the tensor maps are of empty tensors.
      const args = matrices(8, 8, 0)(device);
      library.launch("matmul", [1], args);
      expect([...args[2].toArray()]).toEqual(Array(64).fill(0));
      expect(driver.lastParameters.length > 256).toBe(hasMaps);
    });

    it.each([
      [{ capability: 75 }, "target-not-bundled", /for sm_80, sm_90a, which cuda:0 cannot run/],
      [{ capability: 86 }, "ran", undefined],
      [
        { capability: 90, version: 11080, architecture: "sm_90a" },
        "driver-too-old",
        /CUDA 11\.8, and matmul needs CUDA 12\.0/,
      ],
    ])("on %o gives %s", (card, code, message) => {
      const { device, library } = open(exported, card);
      const run = () => library.launch("matmul", [1], MATMUL.args(device));
      if (code === "ran") expect(run).not.toThrow();
      else expect(run).toThrow(error(code, message));
    });

    it("queues on the caller's stream, in the tensors' context, and leaves the thread's context as it was", () => {
      const { driver, library } = open(exported, { devices: 2 });
      const [first, second] = [driver.open("cuda:0"), driver.open("cuda:1")];
      const args = vectors(second);
      const [stream, other] = [second.createStream(), second.createStream()];
      second.synchronize();
      first.synchronize();
      library.launch("add", [1], args, { stream: stream.handle });
      const current = new Int32Array([-1]);
      driver.library.func("int cuCtxGetDevice(void *)")(current);
      expect(current[0]).toBe(0);
      other.synchronize();
      expect(driver.launches).toHaveLength(0);
      stream.synchronize();
      expect(driver.launches).toHaveLength(1);
      expect(() => library.launch("add", [1], [...vectors(first).slice(1), args[2]])).toThrow(
        error("device-mismatch", /argument 2 of add is on cuda:1, but argument 0 is on cuda:0/),
      );
      expect(() => library.launch("add", [1], vectors("cpu"))).toThrow(error("target-not-bundled"));
      expect(driver.violations()).toBe("");
    });

    it("reports a failed assertion, and the next launch starts afresh", () => {
      const { device, library } = open(exported, {});
      expect(() => library.launch("checked", [4], [tensor([1, 2, -3, 4], { device })])).toThrow(
        error("assertion-failed", /block \(2, 0, 0\): no value is negative\n {2}--> .*cuda\.test\.ts:\d+/),
      );
      library.launch("checked", [4], CHECKED.args(device));
    });

    it("can be captured in a graph, at its first launch and in PyTorch's mode, unless it has to read its log", () => {
      const { driver, device, library } = open(exported, { capability: 90, architecture: "sm_90a" });
      const [args, withMaps] = [vectors(device), MATMUL.args(device)];
      const [stream, graph] = [new BigUint64Array(1), new BigUint64Array(1)];
      driver.library.func("int cuStreamCreate(void *, int)")(stream, 1);
      driver.library.func("int cuStreamBeginCapture_v2(uint64_t, int)")(stream[0], 0);
      library.launch("matmul", [1], withMaps, { stream: stream[0] });
      library.launch("add", [1], args, { stream: stream[0] });
      expect(() => library.launch("checked", [1], [args[0]], { stream: stream[0] })).toThrow(error("not-capturable"));
      expect(driver.library.func("int cuStreamEndCapture(uint64_t, void *)")(stream[0], graph)).toBe(0);
      device.synchronize();
      const mode = new Int32Array(1);
      driver.library.func("int cuThreadExchangeStreamCaptureMode(void *)")(mode);
      expect([driver.launches, driver.violations(), mode[0]]).toEqual([[], "", 0]);
    });

    it("names the driver's errors, and tries again after one", () => {
      const { driver, device, library } = open(exported, {});
      const args = vectors(device);
      driver.inject("cuModuleGetFunction", STATUS.outOfMemory);
      expect(() => library.launch("add", [1], args)).toThrow(error("out-of-memory", /CUDA_ERROR_OUT_OF_MEMORY/));
      expect(driver.live().module).toBeUndefined();
      library.launch("add", [1], args);
      library.launch("add", [1], args);
      expect(driver.live().module).toBe(1);

      vi.stubEnv("TILEC_LIBCUDA", "/no/such/libcuda.so");
      expect(() => new NativeLibrary(exported).launch("add", [1], args)).toThrow(error("no-driver", /no\/such/));
    });
  });
});
