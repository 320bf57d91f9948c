// What the device sends: runtime/model/src/diagram.rs, report.rs and verification.rs.

type Role = "viewer" | "operator" | "engineer";
type Verdict = "holds" | "refuted" | "inconclusive";
/** A literal, an event's count, or null for no such pin. It is undefined while it is unknown. */
type Reading = string | number | null | undefined;

interface Session { user: string; role: Role; has_accounts: boolean }
interface Bundle { format: number; project: string | null; type_folders?: string[]; files: Record<string, string> }

interface Declared { name: string; file: string; line: number }
interface Pin { name: string; role: "event" | "data" | "adapter"; type_name: string; is_left: boolean; is_right: boolean }
interface Block { name: string; type_index: number; parameters: [string, string][]; comment?: string; position?: [number, number] }
interface Network { blocks: Block[]; connections: [string, string][] }
interface ChartState { name: string; actions: [string, string][]; is_error: boolean }
interface Chart { states: ChartState[]; transitions: [string, string, string][] }
interface Scenario extends Declared { number: string; chart: Chart }
interface Rule extends Declared { events: string[]; tests: string[]; scenario: string | null; next: string | null }
interface BlockType extends Declared {
  comment: string; pins: Pin[]; algorithms: Declared[];
  network: Network | null; chart: Chart | null; scenarios: Scenario[]; rules: Rule[];
}
interface Container {
  name: string; network: Network; allowance: number | null;
  timing: { period: number; deadline: number; budget: number | null } | null;
}
interface Diagram { version: number; mode: string | null; containers: Container[]; types: BlockType[]; writable: string[] }

interface Histogram { counts: number[]; sum_ns: number; max_ns: number }
interface ContainerStatus {
  name: string; state: string; blocks: number; requested_policy: string; actual_policy: string;
  counters: Record<string, number>; latency: Histogram; execution: Histogram; load: number;
  last_fault: string | null; forced: string[];
}
interface Driver {
  name: string; driver: string; healthy: boolean; detail: string;
  rounds: number; failed_rounds: number; points: number; bad_points: number;
}
interface Status {
  device: string; version: number; uptime_ns: number; containers: ContainerStatus[]; io: Driver[];
  agent: { mode: string; wanted: string | null; manual: boolean; switches: number; modes: string[] } | null;
  coordination: { in_doubt: boolean; connected: boolean; term: number; waiting: string[]; rejected: string[] } | null;
  probation_ns: number | null; store: { problems: string[] };
  verification: { check: string; checks_done: number; checks: number; states: number } | null;
}
interface Point { driver: string; name: string; is_output: boolean; value: string; is_good: boolean; age_ns: number | null }
interface MatrixRequest {
  time_ms: number; asker: string; matrix: string; modes: [string, string][];
  is_applied: boolean; is_delegated: boolean; outcome: string;
}
interface AuditEntry { time: string; user: string; via: string; action: string; accepted: boolean; version: number; details: string[] }

interface Diagnostic {
  code: string; severity: string; message: string; help: string | null;
  location: { path: string; line: number; column: number; excerpt: string } | null;
}
interface TraceStep {
  time_ns: number; action: string; pin?: string; timer?: string; mode?: string | number; for_ns?: number;
  choices?: { pin: string; value: string }[]; shows?: [string, string][]; trouble?: string;
}
interface Check {
  name: string; formula: string | null; origin: string; verdict: Verdict; is_advisory: boolean; detail: string;
  value: number | null; counterexample: { steps: TraceStep[]; loop_from: number | null } | null;
}
interface ChangeReport {
  accepted: boolean; verdict: Verdict; version: number; diagnostics: Diagnostic[]; basis: unknown;
  plan: Record<string, string[]> & { untouched: number };
  commit: { pause_ns: number } | null; probation_ns: number | null;
  timing: { load: { utilisation: number }; remedies: { kind: string; description: string }[] } | null;
  verification: {
    checks: Check[]; assumptions: string[]; proposed_safe_point: string | null; safe_point: string | null;
  } | null;
}
interface PlanPart { device: string; report: ChangeReport; before: Diagram; after: Diagram | null }

// Drawing.

interface Box { x: number; y: number; width: number; height: number }
/** `offset` is how far along its side of the node a wire meets it. */
interface Port { node: number; offset: number }
/** A weak net does not decide the order of the nodes. */
interface Net { from: Port; to: Port[]; isWeak?: boolean }
interface Route extends Box { path: string }
interface Item extends Box { draw: () => SVGElement }
/** `outline` stands in for the items when there are too many to draw. */
interface Scene { width: number; height: number; items: Item[]; outline?: () => SVGElement[] }
type Mark = "new" | "removed" | "changed";
/** Keeps an element up to date with a pin, or gives it a value once. */
type Source = (element: Element, path: string, show: (value: Reading, isForced: boolean) => void) => void;
