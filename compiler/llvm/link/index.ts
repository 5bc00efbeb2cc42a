/** Linking the files of bitcode that a kernel's author names. */
import { kernelError } from "../../diagnostics/index.js";
import type { ExternalCall } from "../function.js";
import { declareLlvm, type Ref } from "../library.js";
import type { MachineOptions } from "../machine.js";
import { extractLibrary, extractOfText, type Extract, type LinkRequest, type LinkRules } from "./extract.js";
import { complaintOfBackEnd } from "./trial.js";

export { extractLibrary, extractOfText, type Extract, type LinkRequest, type LinkRules };

/** What clang makes of `sinf` and the like. Only NVIDIA's back end cannot compile those. */
const MATH_FUNCTION = /= f(a?(sin|cos|tan)h?|atan2|pow|exp|log)\d*\b/;

/** One request for each list of files that the calls name. */
function requestsOf(calls: readonly ExternalCall[]): LinkRequest[] {
  const requests = new Map<string, { files: readonly string[]; calls: ExternalCall[] }>();
  for (const call of calls) {
    const { library } = call.callee;
    if (library?.kind !== "files") continue;
    const key = library.files.join("\0");
    const request = requests.get(key) ?? { files: library.files, calls: [] };
    request.calls.push(call);
    requests.set(key, request);
  }
  return [...requests.values()];
}

/** `machineFor` gives the machine that will compile an extract, where that depends on the extract. */
export function extractFiles(
  calls: readonly ExternalCall[],
  rules: LinkRules,
  machineFor: (extract: Extract) => MachineOptions = () => rules.machine,
): Extract[] {
  return requestsOf(calls).map((request) => {
    const extract = extractLibrary(request, rules);
    const complaint = complaintOfBackEnd(extract, machineFor(extract));
    if (complaint === undefined) return extract;
    const names = [...new Set(request.calls.map(({ callee }) => callee.name))].join(" or ");
    const message = `LLVM cannot compile ${names} for ${rules.target}: ${complaint}`;
    const hint = MATH_FUNCTION.test(complaint)
      ? "it has no C library, so call the function of libdevice, such as __nv_sinf, and add libdevice to `from`"
      : `build ${request.files.join(", ")} for this processor, without what it lacks`;
    throw kernelError("unsupported-on-target", message, request.calls[0].span, { hint });
  });
}

const c = declareLlvm<{ open(path: null): number; search(name: string): Ref | null }>({
  open: "int LLVMLoadLibraryPermanently(const char *)",
  search: "void *LLVMSearchForAddressOfSymbol(const char *)",
});

/** Whether code that is loaded into this process sees the symbol, as it does those of the C library. */
export function isInProcess(name: string): boolean {
  c.open(null);
  return c.search(name) !== null;
}
