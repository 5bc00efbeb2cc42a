import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = { family: "latent-attention", tilings: [], rows: [] };
