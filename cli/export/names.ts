/** Names that are legal in Python, in C, in C++ and in the schema of a PyTorch operator, all at once. */
import { basename, resolve } from "node:path";
import { TilecError } from "../../core/errors.js";

const words = (text: string): string[] => text.trim().split(/\s+/);

const PYTHON_KEYWORDS = words(`
  False None True and as assert async await break class continue def del elif else except finally for from global if
  import in is lambda nonlocal not or pass raise return try while with yield`);

const C_KEYWORDS = words(`
  alignas alignof asm auto bitand bitor bool case catch char compl concept const constexpr decltype default delete do
  double enum explicit export extern false float friend goto inline int long mutable namespace new noexcept nullptr
  operator private protected public register requires restrict short signed sizeof static struct switch template this
  throw true typedef typeid typename typeof union unsigned using virtual void volatile xor linux unix NULL`);

/** What the generated code declares beside a kernel's parameters. */
const PARAMETER_NEIGHBOURS = words("self grid grid_x grid_y grid_z stream DLTensor TilecValue");

/** What the package and its library export beside the kernels. */
const KERNEL_NEIGHBOURS = words("TilecError ArgumentError launch set_threads error_code error_message digest name");

/** Gives each name as it is if it can, and otherwise with underscores for other characters and at its end. */
function namer(reserved: readonly string[]): (wanted: string) => string {
  const taken = new Set(reserved);
  return (wanted) => {
    let name = wanted
      .replace(/\W+/g, "_")
      .replace(/^_+/, "")
      .replace(/^(?=\d|$)/, "arg");
    while (taken.has(name)) name += "_";
    taken.add(name);
    return name;
  };
}

export const parameterNamer = (): ((wanted: string) => string) =>
  namer([...PYTHON_KEYWORDS, ...C_KEYWORDS, ...PARAMETER_NEIGHBOURS]);

/** In C a kernel's name comes after the package's, so it may be a keyword of C. */
export const kernelNamer = (): ((wanted: string) => string) => namer([...PYTHON_KEYWORDS, ...KERNEL_NEIGHBOURS]);

/** The folder's name, by which Python imports it, and with which each symbol of the library starts. */
export function packageName(folder: string): string {
  const name = basename(resolve(folder));
  if (/^[A-Za-z_]\w*$/.test(name) && !PYTHON_KEYWORDS.includes(name)) return name;
  throw new TilecError("bad-output", `Python cannot import a folder that is called "${name}"`, {
    hint: `give it a name of letters, digits and underscores that is no keyword, such as ${kernelNamer()(name)}`,
  });
}
