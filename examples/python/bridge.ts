/** Python in Node's own process, with tensors that cross in DLPack's capsules. */
import koffi from "koffi";
import { fromDLPack, toDLPack, type Element, type Tensor } from "tilec";

const EVAL_INPUT = 258;
const FILE_INPUT = 257;

/** A capsule keeps the address of its name, so these live as long as the process. */
const cString = (text: string): Buffer => Buffer.from(new TextEncoder().encode(`${text}\0`).buffer);
const UNUSED = cString("dltensor_versioned");
const USED = cString("used_dltensor_versioned");

/** `from_dlpack` wants an object with these two methods, and not a capsule. */
const PRELUDE = `
class _Producer:
    def __init__(self, capsule): self.capsule = capsule
    def __dlpack_device__(self): return (1, 0)
    def __dlpack__(self, **options): return self.capsule
`;

type Call<Result> = (...args: unknown[]) => Result;

function declare(library: ReturnType<typeof koffi.load>) {
  return {
    library,
    initialize: library.func("void Py_InitializeEx(int)") as Call<void>,
    saveThread: library.func("void *PyEval_SaveThread()") as Call<bigint>,
    lock: library.func("int PyGILState_Ensure()") as Call<number>,
    unlock: library.func("void PyGILState_Release(int)") as Call<void>,
    newDict: library.func("void *PyDict_New()") as Call<bigint>,
    setItem: library.func("int PyDict_SetItemString(void *, const char *, void *)") as Call<number>,
    run: library.func("void *PyRun_StringFlags(const char *, int, void *, void *, void *)") as Call<bigint | null>,
    text: library.func("const char *PyUnicode_AsUTF8(void *)") as Call<string>,
    printError: library.func("void PyErr_PrintEx(int)") as Call<void>,
    release: library.func("void Py_DecRef(void *)") as Call<void>,
    newCapsule: library.func("void *PyCapsule_New(void *, void *, void *)") as Call<bigint>,
    hasName: library.func("int PyCapsule_IsValid(void *, void *)") as Call<number>,
    pointer: library.func("void *PyCapsule_GetPointer(void *, void *)") as Call<bigint | null>,
    rename: library.func("int PyCapsule_SetName(void *, void *)") as Call<number>,
  };
}

/** The interpreter, of which a process can have one. Its tensors are on the host. */
export class Python {
  private readonly c: ReturnType<typeof declare>;
  private readonly globals: bigint;

  /** `path` is that of `libpython3.so`. Its symbols must be global, since extension modules look for them there. */
  constructor(path: string) {
    this.c = declare(koffi.load(path, { global: true }));
    this.c.initialize(0);
    this.globals = this.c.newDict();
    // Python's own threads can run, and call deleters, only while this one does not hold the interpreter's lock.
    this.c.saveThread();
    this.run(PRELUDE);
  }

  run(statements: string): void {
    this.evaluate(statements, FILE_INPUT, () => undefined);
  }

  /** What `str` gives for the expression. */
  show(expression: string): string {
    return this.evaluate(`str((${expression}))`, EVAL_INPUT, this.c.text);
  }

  /** Takes over the structure of an array. Renaming its capsule stops Python from calling the deleter too. */
  takeHandle(expression: string): bigint {
    return this.evaluate(`(${expression}).__dlpack__(max_version=(1, 3))`, EVAL_INPUT, (capsule) => {
      const handle = this.c.pointer(capsule, UNUSED) ?? this.fail(expression);
      this.c.rename(capsule, USED);
      return handle;
    });
  }

  /** Sets a variable to `consumer.from_dlpack` of the structure, where `consumer` is a module such as `torch`. */
  giveHandle(variable: string, consumer: string, handle: bigint): void {
    const { c } = this;
    this.locked(() => {
      const capsule = c.newCapsule(handle, UNUSED, null);
      try {
        c.setItem(this.globals, "_capsule", capsule);
        this.run(`${variable} = ${consumer}.from_dlpack(_Producer(globals().pop("_capsule")))`);
      } finally {
        // A consumer that refuses a capsule leaves its name as it was, and the structure is then still ours.
        if (c.hasName(capsule, UNUSED)) fromDLPack(handle).dispose();
        c.release(capsule);
      }
    });
  }

  /** The value of the expression, which is an array of NumPy or PyTorch, with no copy. */
  take(expression: string): Tensor {
    return fromDLPack(this.takeHandle(expression));
  }

  give(variable: string, consumer: string, tensor: Tensor<Element>): void {
    this.giveHandle(variable, consumer, toDLPack(tensor));
  }

  private evaluate<T>(source: string, mode: number, use: (value: bigint) => T): T {
    return this.locked(() => {
      const value = this.c.run(source, mode, this.globals, this.globals, null) ?? this.fail(source);
      try {
        return use(value);
      } finally {
        this.c.release(value);
      }
    });
  }

  private locked<T>(action: () => T): T {
    const state = this.c.lock();
    try {
      return action();
    } finally {
      this.c.unlock(state);
    }
  }

  private fail(source: string): never {
    this.c.printError(0);
    throw new Error(`Python failed to run: ${source}`);
  }
}
