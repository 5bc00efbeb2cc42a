/** A table keyed by sequences of small integers, which a look-up walks without building a key. */
export class IntegerTree<T> {
  value: T | undefined = undefined;
  private readonly children: (IntegerTree<T> | undefined)[] = [];

  child(edge: number): IntegerTree<T> {
    return (this.children[edge] ??= new IntegerTree());
  }
}
