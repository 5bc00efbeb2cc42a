/** `tilec packages`: lists a project's kernel packages, or checks one before it is published. */
import { existsSync, realpathSync, statSync } from "node:fs";
import { TilecError } from "../../core/errors.js";
import { projectAbove } from "../../stdlib/registry/packages/discovery.js";
import { checkPackage } from "../packages/check.js";
import { listPackages } from "../packages/list.js";

export interface PackagesFlags {
  readonly json?: boolean;
  readonly device?: readonly string[];
}

export function packages(action: "list" | "check", folder: string, { json, device }: PackagesFlags): void {
  if (!existsSync(folder) || !statSync(folder).isDirectory()) {
    throw new TilecError("file-not-found", `${folder} is not a folder`);
  }
  const project = projectAbove(realpathSync(folder));
  if (!project) throw new TilecError("file-not-found", `there is no package.json in ${folder}, nor above it`);
  if (action === "list" ? device : json) {
    throw new TilecError(
      "bad-option",
      `tilec packages ${action} takes no ${action === "list" ? "--device" : "--json"}`,
    );
  }
  if (action === "list") listPackages(project, json === true);
  else if (!checkPackage(project, device)) process.exitCode = 1;
}
