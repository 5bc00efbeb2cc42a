import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = { family: "widening", tilings: [], rows: [] };
