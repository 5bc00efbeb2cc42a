/** Adds `logged:<device>`, such as `logged:cpu`, which prints each allocation and launch and then passes it on. */
import { getDevice } from "tilec";

const PREFIX = "logged:";

/** @returns {import("tilec").Device} */
function logged(/** @type {import("tilec").Device} */ inner) {
  const name = PREFIX + inner.name;
  // A stream says which device it belongs to. All of this device's streams are the inner one's default stream.
  const queue = inner.defaultStream;
  const createStream = () => ({
    get device() {
      return device;
    },
    record: () => queue.record(),
    waitFor: (event) => queue.waitFor(event),
    synchronize: () => queue.synchronize(),
    finished: () => queue.finished(),
    dispose() {},
  });
  const device = {
    name,
    // tilec compiles for this target, caches the code, checks the arguments and packs the parameters.
    target: inner.target,
    codeVariant: inner.codeVariant,
    properties: inner.properties,
    defaultStream: createStream(),
    createStream,
    synchronize: () => inner.synchronize(),
    encodeTensorMap: inner.encodeTensorMap?.bind(inner),
    allocate(byteLength) {
      console.log(`${name}: allocate ${byteLength} bytes`);
      return inner.allocate(byteLength);
    },
    load(kernel, parameters) {
      const loaded = inner.load(kernel, parameters);
      return {
        launch({ x, y, z, memories }) {
          console.log(`${name}: launch ${kernel.entry} on ${x} x ${y} x ${z} blocks`);
          loaded.launch({ x, y, z, memories, stream: undefined });
        },
      };
    },
  };
  return device;
}

/** @type {import("tilec").DeviceProvider} */
export default {
  name: "logged",
  list: () => [`${PREFIX}cpu`],
  open(name) {
    // Copies on a GPU would need their streams translated too, so this example keeps to the host's devices.
    return /^logged:(cpu|sim:.*)$/.test(name) ? logged(getDevice(name.slice(PREFIX.length))) : undefined;
  },
};
