/** Reads what the language hides about a function, through an in-process inspector session. No port is opened. */
import type { Debugger, Runtime, Session } from "node:inspector";
import { createRequire } from "node:module";
import { runInThisContext } from "node:vm";
import { TilecError } from "../core/errors.js";
import { isPermissionError, JS_RUNTIME, jsRuntimeVersion } from "../core/js-runtime.js";

/** The variables of one enclosing scope, copied at the time of reading. */
export type ScopeVariables = Readonly<Record<string, unknown>>;

export interface ScriptPosition {
  readonly url: string;
  readonly text: string;
  readonly sourceMapUrl?: string;
  /** A place in `text` at or inside the function. */
  readonly offset: number;
}

const OBJECT_GROUP = "tilec";
const HANDOVER = "__tilecHandover";

let openSession: Session | undefined;

/** Why the inspector has failed, and what would let it work. */
function obstacle(cause: unknown): [reason: string, remedy: string] {
  if (JS_RUNTIME === "Bun") return ["Bun has no way to look into a closure", "run the program with Node or Deno"];
  if (isPermissionError(cause)) {
    if (JS_RUNTIME === "Deno") return [cause.message, "pass --allow-sys to Deno"];
    return ["Node's permission model turns node:inspector off", "allow the inspector"];
  }
  const detail = cause === undefined ? "it does not answer at once" : (cause as Error).message;
  return [`node:inspector does not work in ${jsRuntimeVersion()} (${detail})`, "use a standard build of Node"];
}

function unavailable(cause: unknown): TilecError {
  const [reason, remedy] = obstacle(cause);
  const message = `tilec cannot compile here, since it cannot read the variables that a kernel captures: ${reason}`;
  return new TilecError("inspector-unavailable", message, {
    hint: `${remedy}, or compile ahead of time with \`npx tilec compile -o DIR\` and launch the kernels of that bundle`,
    cause,
  });
}

/** Says so before the parser is loaded, whose absence would otherwise be reported, though installing it would not help. */
export function checkRuntimeCanCompile(): void {
  if (JS_RUNTIME === "Bun") throw unavailable(undefined);
}

function session(): Session {
  if (openSession) return openSession;
  try {
    const inspector = createRequire(import.meta.url)("node:inspector") as typeof import("node:inspector");
    const fresh = new inspector.Session();
    fresh.connect();
    return (openSession = fresh);
  } catch (cause) {
    throw unavailable(cause);
  }
}

/**
 * Deno's session has its answer before `post` returns, as Node's has, but hands it over in `process.nextTick`. A launch
 * is synchronous, so what `action` puts off in that way is run here instead. No code of the program runs meanwhile.
 */
function withoutDeferring(action: () => void): void {
  const host = process.getBuiltinModule("node:process");
  const { nextTick } = host;
  const deferred: (() => void)[] = [];
  host.nextTick = (callback: (...args: unknown[]) => void, ...args: unknown[]) =>
    void deferred.push(() => callback(...args));
  try {
    action();
  } finally {
    host.nextTick = nextTick;
  }
  for (const callback of deferred) callback();
}

/** A session on the same thread answers before `post` returns. */
function post<Reply>(method: string, parameters: object = {}): Reply {
  let outcome: { error: Error | null; reply?: object } | undefined;
  const connected = session();
  const send = (): void => connected.post(method, parameters, (error, reply) => (outcome = { error, reply }));
  if (JS_RUNTIME === "Deno") withoutDeferring(send);
  else send();
  if (!outcome || outcome.error) throw unavailable(outcome?.error);
  return outcome.reply as Reply;
}

interface Handover {
  fn: object;
  scopes?: ArrayLike<{ readonly description: string; readonly object: ScopeVariables }>;
}

/** Runs `read` on one of the function's internal properties. Under `vm`, only the main global reaches the inspector. */
function withInternalProperty<T>(
  fn: object,
  name: string,
  read: (property: Runtime.RemoteObject | undefined, handover: Handover, handoverId: string) => T,
): T {
  const global = runInThisContext("globalThis") as Record<string, unknown>;
  const handover: Handover = { fn };
  const evaluate = (expression: string): string =>
    post<Runtime.EvaluateReturnType>("Runtime.evaluate", { expression, objectGroup: OBJECT_GROUP }).result.objectId ??
    "";
  global[HANDOVER] = handover;
  try {
    const { internalProperties = [] } = post<Runtime.GetPropertiesReturnType>("Runtime.getProperties", {
      objectId: evaluate(`${HANDOVER}.fn`),
      ownProperties: true,
    });
    return read(internalProperties.find((each) => each.name === name)?.value, handover, evaluate(HANDOVER));
  } finally {
    Reflect.deleteProperty(global, HANDOVER);
    post("Runtime.releaseObjectGroup", { objectGroup: OBJECT_GROUP });
  }
}

/** The scopes around a function, innermost first. The last is the global object. */
export function scopesOf(fn: object): readonly ScopeVariables[] {
  return withInternalProperty(fn, "[[Scopes]]", (scopes, handover, objectId) => {
    if (!scopes) return [];
    post("Runtime.callFunctionOn", {
      objectId,
      functionDeclaration: "function (scopes) { this.scopes = scopes; }",
      arguments: [{ objectId: scopes.objectId }],
    });
    return Array.from(handover.scopes ?? [], (scope) => scope.object);
  });
}

type Script = Debugger.ScriptParsedEventDataType & { readonly text: string };

const scripts = new Map<string, Script | undefined>();

/** Left on, the debugger slows `await` ten times or more, so it is on only for this call. */
function readScript(scriptId: string): Script | undefined {
  let found: Debugger.ScriptParsedEventDataType | undefined;
  const listen = ({ params }: { params: Debugger.ScriptParsedEventDataType }): void => {
    if (params.scriptId === scriptId) found = params;
  };
  session().on("Debugger.scriptParsed", listen);
  try {
    post("Debugger.enable");
    return (
      found && {
        ...found,
        text: post<Debugger.GetScriptSourceReturnType>("Debugger.getScriptSource", { scriptId }).scriptSource,
      }
    );
  } finally {
    post("Debugger.disable");
    session().off("Debugger.scriptParsed", listen);
  }
}

/** The offset at which each line starts, by JavaScript's own line terminators. */
export function lineStarts(text: string): number[] {
  return [0, ...Array.from(text.matchAll(/\r\n|[\n\r\u2028\u2029]/g), (match) => match.index + match[0].length)];
}

/** The script that the function came from, as it was when it was loaded. */
export function scriptPositionOf(fn: object): ScriptPosition | undefined {
  const location = withInternalProperty(
    fn,
    "[[FunctionLocation]]",
    (found) => found?.value as Debugger.Location | undefined,
  );
  if (!location) return undefined;
  if (!scripts.has(location.scriptId)) scripts.set(location.scriptId, readScript(location.scriptId));
  const script = scripts.get(location.scriptId);
  if (!script) return undefined;
  const line = location.lineNumber - script.startLine;
  const column = (location.columnNumber ?? 0) - (line === 0 ? script.startColumn : 0);
  const { url, text, sourceMapURL } = script;
  return { url, text, sourceMapUrl: sourceMapURL || undefined, offset: lineStarts(text)[line] + column };
}
