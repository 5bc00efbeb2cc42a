/** What the module hooks need of esbuild, on their own thread or through a port. */
import { readFileSync } from "node:fs";
import { dirname, extname } from "node:path";
import type { MessagePort } from "node:worker_threads";
import type * as Esbuild from "esbuild";
import { TilecError } from "../../core/errors.js";
import { requireDependency } from "../../core/package.js";
import { decodeText, encodingOf } from "../../core/text.js";

const esbuild = () => requireDependency<typeof Esbuild>("esbuild");

function syntaxError({ text, location }: Esbuild.Message): TilecError {
  if (!location) return new TilecError("syntax-error", text);
  const { file, line, column, length, lineText } = location;
  const gutter = " ".repeat(String(line).length);
  const carets = lineText.slice(0, column).replace(/[^\t]/gu, " ") + "^".repeat(Math.max(1, length));
  const excerpt = [` ${gutter} |`, ` ${line} | ${lineText}`, ` ${gutter} | ${carets}`];
  return new TilecError("syntax-error", [text, `  --> ${file}:${line}:${column + 1}`, ...excerpt].join("\n"));
}

/** esbuild reads only UTF-8, where TypeScript reads UTF-16 too. A plug-in costs time, so other files get none. */
function decodingPlugins(path: string): Esbuild.Plugin[] {
  const bytes = readFileSync(path);
  if (encodingOf(bytes) === "utf8") return [];
  const loaded = { contents: decodeText(bytes), loader: extname(path) === ".tsx" ? "tsx" : "ts" } as const;
  return [{ name: "decode", setup: (build) => build.onLoad({ filter: /./ }, () => loaded) }];
}

/** A build rather than a transform, since only a build reads the file's tsconfig.json. */
async function transpile(path: string): Promise<string> {
  try {
    const { outputFiles } = await esbuild().build({
      entryPoints: [path],
      outdir: dirname(path),
      write: false,
      format: "esm",
      target: `node${process.versions.node}`,
      sourcemap: "inline",
      logLevel: "silent",
      plugins: decodingPlugins(path),
    });
    return outputFiles[0].text;
  } catch (error) {
    const [first] = (error as Partial<Esbuild.BuildFailure>).errors ?? [];
    throw first ? syntaxError(first) : error;
  }
}

/** Resolves as TypeScript does, where Node does not: `./a.js` for `a.ts`, no ending, and a tsconfig's `paths`. */
async function resolveAsTypeScript(specifier: string, importer: string): Promise<string | undefined> {
  let found: string | undefined;
  const probe = (build: Esbuild.PluginBuild) =>
    build.onStart(async () => {
      const options = { kind: "import-statement", importer, resolveDir: dirname(importer) } as const;
      found = (await build.resolve(specifier, options)).path || undefined;
    });
  const plugins = [{ name: "probe", setup: probe }];
  await esbuild().build({ stdin: { contents: "" }, bundle: true, platform: "node", write: false, plugins });
  return found;
}

export const ownTranspiler = { transpile, resolveAsTypeScript };

export type Transpiler = typeof ownTranspiler;

interface Question {
  readonly id: number;
  readonly method: keyof Transpiler;
  readonly args: [string, string];
}

interface Answer {
  readonly id: number;
  readonly value?: string;
  /** Sending an error itself would drop its fields. */
  readonly error?: Pick<TilecError, "name" | "message" | "code">;
}

/**
 * esbuild is a child process, and one that a worker thread has started stays a zombie after that thread has ended. So
 * simulated ranks share that of the thread that runs their job.
 */
export function serveTranspiler(port: MessagePort): void {
  port.on("message", ({ id, method, args }: Question) => {
    const answer: (...args: [string, string]) => Promise<string | undefined> = ownTranspiler[method];
    answer(...args).then(
      (value) => port.postMessage({ id, value } satisfies Answer),
      ({ name, message, code }: TilecError) =>
        port.postMessage({ id, error: { name, message, code } } satisfies Answer),
    );
  });
}

/** Asks the thread that serves the port's other end. */
export function transpilerAt(port: MessagePort): Transpiler {
  const waiting = new Map<number, (answer: Answer) => void>();
  let nextId = 0;
  port.on("message", (answer: Answer) => waiting.get(answer.id)?.(answer));
  // The port keeps the thread alive only while an answer is due.
  port.unref();
  async function ask(method: keyof Transpiler, ...args: string[]): Promise<string | undefined> {
    const id = nextId++;
    port.ref();
    port.postMessage({ id, method, args });
    const { value, error } = await new Promise<Answer>((resolve) => waiting.set(id, resolve));
    waiting.delete(id);
    if (waiting.size === 0) port.unref();
    if (error) throw Object.assign(new Error(error.message), error);
    return value;
  }
  return {
    transpile: (path) => ask("transpile", path) as Promise<string>,
    resolveAsTypeScript: (specifier, importer) => ask("resolveAsTypeScript", specifier, importer),
  };
}
