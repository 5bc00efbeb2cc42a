/** The names of the built-ins, which is all that `captures.ts` needs of them to tell whether a stored trace holds. */
const names = new WeakMap<object, string>();

export const builtinNameOf = (fn: object): string | undefined => names.get(fn);

export function setBuiltinName(fn: object, name: string): void {
  names.set(fn, name);
}
