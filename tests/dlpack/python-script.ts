/** Runs in a process of its own, with NumPy and PyTorch in it. Its arguments are the paths of Python and of the peer. */
import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import * as tilec from "tilec";
import { f4e2m1, f32, fromDLPack, launch, tensor, toDLPack, u8, zeros } from "tilec";
import { add } from "../../examples/add.js";
import { Python } from "../../examples/python/bridge.js";
import { openPeer } from "./peer.js";

const device = "cpu";
const python = new Python(process.argv[2]);
const peer = openPeer(process.argv[3]);
python.run("import numpy, torch, threading, weakref");
const listOf = (expression: string) => JSON.parse(python.show(`(${expression}).tolist()`).toLowerCase());
const counters: (() => number)[] = [];

function take(expression: string) {
  const handle = python.takeHandle(expression);
  const deletions = peer.spy(handle);
  counters.push(deletions);
  return { x: fromDLPack(handle), deletions };
}

function give(library: string, x: tilec.Tensor<tilec.Element>, options: tilec.ToDLPackOptions = {}) {
  const handle = toDLPack(x, options);
  const deletions = peer.spy(handle);
  counters.push(deletions);
  python.giveHandle("t", library, handle);
  return deletions;
}

// prettier-ignore
const COMMON = {
  bool: "bool", i8: "int8", i16: "int16", i32: "int32", i64: "int64", u8: "uint8", u16: "uint16", u32: "uint32",
  u64: "uint64", f16: "float16", f32: "float32", f64: "float64",
};
const DTYPES = {
  numpy: COMMON,
  torch: { ...COMMON, bf16: "bfloat16", f8e4m3: "float8_e4m3fn", f8e5m2: "float8_e5m2", f8e8m0: "float8_e8m0fnu" },
};

for (const [library, dtypes] of Object.entries(DTYPES)) {
  for (const [name, theirs] of Object.entries(dtypes)) {
    const expected = name === "bool" ? [1, 1, 1] : [1, 2, 4];
    const cast = (array: string, to: string) => `${array}.${library === "torch" ? "to" : "astype"}(${library}.${to})`;
    const { x } = take(cast(`${library}.asarray([1.0, 2.0, 4.0])`, theirs));
    assert.deepEqual([x.dtype.name, Array.from(x.toArray() as Float32Array, Number)], [name, expected]);
    x.dispose();
    give(library, tensor(expected, { dtype: tilec[name], device }));
    assert.equal(python.show(`t.dtype == ${library}.${theirs}`), "True");
    assert.deepEqual(listOf(cast("t", "float32")), expected);
  }

  // A kernel writes a strided view of Python's array, which lives as long as the tensor and no longer.
  python.run(`a = ${library}.arange(8, dtype=${library}.float32); v = a[1::2]; watched = weakref.ref(v)`);
  const { x, deletions } = take("v");
  launch(add, [1], [x, x, x]);
  assert.deepEqual(listOf("a"), [0, 2, 2, 6, 4, 10, 6, 14]);
  python.run("del a, v");
  assert.deepEqual([deletions(), [...x.toArray()]], [0, [2, 6, 10, 14]]);
  x.dispose();
  assert.deepEqual([deletions(), python.show("watched()")], [1, "None"]);

  // Python writes a view of a tensor that has been disposed of, and lets go of it on another thread.
  const data = Float32Array.of(0, 1, 2, 3, 4, 5);
  const matrix = tensor(data, { shape: [2, 3], device });
  const given = give(library, matrix.slice(1, 1).permute([1, 0]));
  matrix.dispose();
  python.run("t[0, 1] = 40; kept = [t[1]]; del t");
  assert.deepEqual([given(), data[4], listOf("kept[0]")], [0, 40, [2, 5]]);
  python.run("thread = threading.Thread(target=kept.clear); thread.start(); thread.join()");
  assert.equal(given(), 1);

  for (const shape of [[], [0, 3]]) {
    const { x } = take(`${library}.zeros(${JSON.stringify(shape)})`);
    assert.deepEqual(x.shape, shape);
    x.dispose();
    give(library, zeros(shape, { device }));
    assert.deepEqual(JSON.parse(python.show("list(t.shape)")), shape);
  }

  // There and back: Python's deleter runs once tilec has noticed that its own has.
  const there = take(`${library}.ones(2)`);
  give(library, there.x);
  there.x.dispose();
  assert.equal(there.deletions(), 0);
  python.run("del t");
  while (there.deletions() === 0) await setTimeout(1);

  // The legacy structure, whose capsule is named dltensor.
  python.run(`
import ctypes
api = ctypes.pythonapi
api.PyCapsule_New.restype, api.PyCapsule_GetPointer.restype = ctypes.py_object, ctypes.c_void_p
names = b"dltensor", b"used_dltensor"
capsule = ${library}.arange(3, dtype=${library}.float32).__dlpack__()
handle = api.PyCapsule_GetPointer(ctypes.py_object(capsule), names[0])
api.PyCapsule_SetName(ctypes.py_object(capsule), names[1])
del capsule`);
  const legacyIn = BigInt(python.show("handle"));
  counters.push(peer.spy(legacyIn, true));
  const old = fromDLPack(legacyIn, { legacy: true, dtype: f32 });
  const legacyOut = toDLPack(old, { legacy: true });
  counters.push(peer.spy(legacyOut, true));
  old.dispose();
  python.run(`t = ${library}.from_dlpack(_Producer(api.PyCapsule_New(ctypes.c_void_p(${legacyOut}), names[0], None)))`);
  assert.deepEqual(listOf("t"), [0, 1, 2]);
}

const frozen = take("numpy.broadcast_to(numpy.float32(1), [4])").x;
assert.throws(() => launch(add, [1], [frozen, frozen, frozen]), { code: "read-only" });
give("numpy", frozen);
assert.equal(python.show("t.flags.writeable"), "False");
frozen.dispose();

assert.throws(() => take("numpy.arange(4)[::-1]"), { code: "not-shareable" });
assert.throws(() => take("torch.ones(2, dtype=torch.complex64)"), { code: "bad-dtype" });
assert.throws(() => give("numpy", zeros([2], { dtype: tilec.bf16, device })), /Python failed/);

const pairs = take("torch.tensor([[0x21, 0x43]], dtype=torch.uint8).view(torch.float4_e2m1fn_x2)").x;
assert.deepEqual([pairs.dtype, pairs.shape, [...pairs.toArray()]], [f4e2m1, [1, 4], [0.5, 1, 1.5, 2]]);
give("torch", pairs.bitcast(u8));
assert.deepEqual(listOf("t"), [[0x21, 0x43]]);
pairs.dispose();

python.run("del t");
await setTimeout(300);
console.log(JSON.stringify(counters.map((count) => count())));
