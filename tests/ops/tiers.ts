/** `npm test` runs the quick tier. `npm run test:ops` runs every case on every device, and compiles for every target. */
export const isFullTier = process.env.TILEC_TEST_TIER === "full";
