/**
 * Metal's classes, with the methods as Apple's metal-cpp declares them and the checks of its validation layer. A command
 * buffer runs, in the emulation, only once it is waited for or has been polled a few times, so a missing wait shows.
 */
import { loadKoffi } from "../../core/ffi.js";
import { hostToolchain } from "../../runtime/devices/sim/emulated.js";
import { loadMetalKernel } from "../../simulator/metal/index.js";
import { Runtime, type Instance, type Methods } from "./objc-stand-in.js";

const STATUS = { open: 0, committed: 2, completed: 4, error: 5 };
const POLLS_BEFORE_RUNNING = 5;

export function metalStandIn() {
  const settings = {
    family: 1007,
    maxThreads: 512,
    /** Undefined if the registry has no such GPU. */
    cores: 38 as number | undefined,
    /** The watchdog lets a command buffer go through this much memory. */
    watchdogBytes: Infinity,
  };
  /** `waits` counts the times that the host blocked on work which had not run. */
  const counts = { waits: 0, grids: [] as number[][] };
  const queued: Instance[] = [];
  let [nextAddress, clock] = [2 ** 40, 1];

  const check = (condition: unknown, complaint: string) => runtime.require(condition, complaint);
  const checkKind = (object: Instance, kind: string) => check(object.kind === kind, `a ${object.kind} is no ${kind}`);
  const string = (text: string) => runtime.autorelease(runtime.create("NSString", { text }));
  const failure = (text: string) => runtime.autorelease(runtime.create("NSError", { text }));
  const setter = (encoding: string, field: string): Methods[string] => [
    encoding,
    (self, value) => (self[field] = value),
  ];
  const getter = (encoding: string, field: string): Methods[string] => [encoding, (self) => self[field]];

  /** Its clock counts a second for each command, and one between command buffers. */
  function runThrough(last: Instance): void {
    while (last.status === STATUS.committed) {
      const commands = queued.shift()!;
      commands.GPUStartTime = ++clock;
      commands.status = STATUS.completed;
      try {
        let bytes = 0;
        for (const { run, buffers } of commands.launches) {
          bytes += buffers.reduce((total, buffer) => total + buffer.bytes.length, 0);
          if (bytes > settings.watchdogBytes) throw new Error("Impacting Interactivity");
          if (buffers.some(({ references }) => references === 0))
            runtime.complaints.push("a buffer was freed in flight");
          run();
          clock++;
        }
      } catch (error) {
        Object.assign(commands, { status: STATUS.error, problem: (error as Error).message });
      }
      commands.GPUEndTime = clock;
      runtime.release(commands);
    }
  }

  function dispatch(encoder: Instance, grid: number[], block: number[]): void {
    const { pipeline, parameters = new Uint8Array(), sharedBytes = 0 } = encoder;
    const buffers: Instance[] = [...encoder.buffers];
    check(pipeline && !encoder.hasEnded, "a dispatch needs a pipeline and an open encoder");
    counts.grids.push(grid);
    const run = () => pipeline.kernel.launch({ grid, block, sharedBytes, parameters, allocations: buffers });
    encoder.commands.launches.push({ run, buffers });
    encoder.buffers.clear();
  }

  function blit(encoder: Instance, ranges: [buffer: Instance, offset: number][], length: number, run: () => void) {
    check(!encoder.hasEnded && length > 0 && length % 4 === 0, "a blit needs an open encoder, and whole words");
    for (const [buffer, offset] of ranges) {
      checkKind(buffer, "MTLBuffer");
      check(offset % 4 === 0 && offset + length <= buffer.bytes.length, "a blit is misaligned, or outside its buffer");
    }
    encoder.commands.launches.push({ run, buffers: ranges.map(([buffer]) => buffer) });
  }

  function newEncoder(commands: Instance, kind: string): Instance {
    check(commands.status === STATUS.open && !commands.encoder, "a command buffer has one encoder at a time");
    const encoder = runtime.create(kind, { commands, buffers: new Set() });
    encoder.dealloc = () => check(encoder.hasEnded, "an encoder was released without endEncoding");
    return runtime.autorelease((commands.encoder = encoder));
  }

  const endEncoding: Methods[string] = ["v", (self) => ((self.hasEnded = true), (self.commands.encoder = undefined))];

  function newLibrary(source: Instance, options: Instance, error: bigint): Instance | undefined {
    checkKind(source, "NSString");
    check(options.version === 0x30002 && options.mathMode === 0 && options.functions === 1, "the math is not safe");
    const entry = /void (\w+)\(/.exec(source.text)![1];
    try {
      return runtime.create("MTLLibrary", { entry, kernel: loadMetalKernel(hostToolchain, source.text, entry) });
    } catch (problem) {
      loadKoffi().encode(error, "uint64_t", failure(`program_source: ${(problem as Error).message}`).id);
      return undefined;
    }
  }

  const classes: Record<string, Methods> = {
    "+NSString": { "stringWithUTF8String:": ["@*", (_, text) => string(text)] },
    NSString: { UTF8String: getter("*", "text") },
    NSNumber: { integerValue: getter("q", "value") },
    NSError: { localizedDescription: ["@", (self) => string(self.text)] },
    "+MTLCompileOptions": { new: ["@", () => runtime.create("MTLCompileOptions")] },
    MTLCompileOptions: {
      "setLanguageVersion:": setter("vQ", "version"),
      "setMathMode:": setter("vq", "mathMode"),
      "setMathFloatingPointFunctions:": setter("vq", "functions"),
    },
    MTLDevice: {
      name: ["@", () => string("Stand-in")],
      "supportsFamily:": ["Bq", (_, family) => family > 1000 && family <= settings.family],
      maxThreadgroupMemoryLength: ["Q", () => 32768],
      maxBufferLength: ["Q", () => 2 ** 28],
      recommendedMaxWorkingSetSize: ["Q", () => 2 ** 33],
      newCommandQueue: ["@", () => runtime.create("MTLCommandQueue")],
      "newBufferWithLength:options:": [
        "@QQ",
        (_, length, options) => {
          check(length > 0 && length <= 2 ** 28 && options === 0, "a buffer needs a valid length, and shared storage");
          const bytes = new Uint8Array(new ArrayBuffer(length)).fill(0xcd);
          return runtime.create("MTLBuffer", { bytes, address: (nextAddress += 2 ** 29) });
        },
      ],
      "newLibraryWithSource:options:error:": [
        "@@@^",
        (_, source, options, error) => newLibrary(source, options, error),
      ],
      "newComputePipelineStateWithFunction:error:": [
        "@@^",
        (_, from) => (
          checkKind(from, "MTLFunction"),
          runtime.create("MTLComputePipelineState", { kernel: from.kernel })
        ),
      ],
    },
    MTLLibrary: {
      "newFunctionWithName:": [
        "@@",
        ({ entry, kernel }, name) => (name.text === entry ? runtime.create("MTLFunction", { kernel }) : undefined),
      ],
    },
    MTLFunction: {},
    MTLComputePipelineState: {
      maxTotalThreadsPerThreadgroup: ["Q", () => settings.maxThreads],
      threadExecutionWidth: ["Q", () => 32],
    },
    MTLBuffer: {
      contents: ["^", (self) => loadKoffi().address(self.bytes)],
      gpuAddress: getter("Q", "address"),
      length: ["Q", (self) => self.bytes.length],
      storageMode: ["Q", (self) => self.storageMode ?? 0],
      hazardTrackingMode: ["Q", (self) => self.hazardTrackingMode ?? 2],
    },
    MTLCommandQueue: {
      commandBuffer: [
        "@",
        () => runtime.autorelease(runtime.create("MTLCommandBuffer", { status: STATUS.open, launches: [], polls: 0 })),
      ],
    },
    MTLCommandBuffer: {
      computeCommandEncoder: ["@", (self) => newEncoder(self, "MTLComputeCommandEncoder")],
      blitCommandEncoder: ["@", (self) => newEncoder(self, "MTLBlitCommandEncoder")],
      commit: [
        "v",
        (self) => {
          check(self.status === STATUS.open && !self.encoder, "commit needs an open command buffer with no encoder");
          self.status = STATUS.committed;
          queued.push(runtime.retain(self));
        },
      ],
      waitUntilCompleted: [
        "v",
        (self) => {
          check(self.status !== STATUS.open, "it would wait for ever");
          if (self.status === STATUS.committed) counts.waits++;
          runThrough(self);
        },
      ],
      status: ["Q", (self) => (++self.polls > POLLS_BEFORE_RUNNING && runThrough(self), self.status)],
      error: ["@", (self) => self.problem && failure(self.problem)],
      GPUStartTime: getter("d", "GPUStartTime"),
      GPUEndTime: getter("d", "GPUEndTime"),
    },
    MTLComputeCommandEncoder: {
      "setComputePipelineState:": [
        "v@",
        (self, state) => checkKind((self.pipeline = state), "MTLComputePipelineState"),
      ],
      "setBytes:length:atIndex:": [
        "v^QQ",
        (self, bytes, length, index) => {
          check(index === 0 && length <= 4096 && length % 8 === 0, "buffer 0 is the whole structure of arguments");
          self.parameters = runtime.view(bytes, length).slice();
        },
      ],
      "setThreadgroupMemoryLength:atIndex:": [
        "vQQ",
        (self, length, index) =>
          check(index === 0 && (self.sharedBytes = length) % 16 === 0, "it is no multiple of 16"),
      ],
      "useResource:usage:": [
        "v@Q",
        (self, buffer, usage) => {
          checkKind(buffer, "MTLBuffer");
          if (usage === 3) self.buffers.add(buffer);
        },
      ],
      "dispatchThreadgroups:threadsPerThreadgroup:": ["v{{", dispatch],
      endEncoding,
    },
    MTLBlitCommandEncoder: {
      "fillBuffer:range:value:": [
        "v@RC",
        (self, buffer, [start, length], value) =>
          blit(self, [[buffer, start]], length, () => buffer.bytes.fill(value, start, start + length)),
      ],
      "copyFromBuffer:sourceOffset:toBuffer:destinationOffset:size:": [
        "v@Q@QQ",
        (self, source, from, target, to, length) => {
          check(source !== target || Math.abs(from - to) >= length, "the ranges of a copy overlap");
          const copy = () => target.bytes.set(source.bytes.subarray(from, from + length), to);
          blit(
            self,
            [
              [source, from],
              [target, to],
            ],
            length,
            copy,
          );
        },
      ],
      endEncoding,
    },
  };

  /** An entry of the I/O Registry is named by a port, which is the high half of its id here. */
  const entryAt = (port: bigint) => runtime.object(port << 32n);
  const runtime: Runtime = new Runtime(classes, {
    MTLCreateSystemDefaultDevice: () => runtime.create("MTLDevice").id,
    IOServiceMatching: (name) => runtime.create("CFDictionary", { name: loadKoffi().decode.string(name) }).id,
    IOServiceGetMatchingService(port, matching) {
      const dictionary = runtime.object(matching);
      check(port === 0n, "that is not the main port");
      runtime.release(dictionary);
      return dictionary.name === "AGXAccelerator" && settings.cores ? runtime.create("IOService").id >> 32n : 0;
    },
    IORegistryEntryCreateCFProperty(entry, key, allocator, options) {
      check(entryAt(entry).kind === "IOService" && allocator === 0n && options === 0n, "that is no plain query");
      return runtime.object(key).text === "gpu-core-count"
        ? runtime.create("NSNumber", { value: settings.cores }).id
        : 0;
    },
    IOObjectRelease: (entry) => runtime.release(entryAt(entry)),
  });
  return { runtime, settings, counts, queued };
}
