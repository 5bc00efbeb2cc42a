import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = { family: "sweeps", tilings: [], rows: [] };
