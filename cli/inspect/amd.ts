/** What AMD assembly says of itself in its metadata. Both figures are for one lane. */
export function amdResources(assembly: string): { readonly registers: number; readonly spillBytes: number } {
  const metadata = (key: string) => Number(new RegExp(`\\.${key}:\\s+(\\d+)`).exec(assembly)?.[1] ?? 0);
  return { registers: metadata("vgpr_count"), spillBytes: 4 * metadata("vgpr_spill_count") };
}
