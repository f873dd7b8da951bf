// The API's answers (docs/http.md), as far as the console uses them, and the part of dygraphs it calls.

type Value = number | boolean | string;

interface Caption {
  name: string;
  label: string;
  group: string;
  note: string;
  motor: "none" | "start" | "stop";
}

interface Limits {
  min?: number;
  max?: number;
}

interface Point extends Caption, Limits {
  kind: "number" | "bool" | "text";
  access: "read-only" | "read-write" | "write-only";
  unit: string;
  decimals: number;
  show: "value" | "lamp" | "alarm" | "switch" | "slider";
  trend: boolean;
  names: string[];
  poll_s?: number | null;
}

interface Command extends Caption {
  parameters: Point[];
}

interface Reading extends Limits {
  name: string;
  value: Value | null;
  text?: string;
}

interface Profile {
  note: string;
  loopback: boolean;
  watchdog: boolean;
  points: Point[];
  commands: Command[];
}

interface Unit {
  unit: number;
  virtual: boolean;
  name: string | null;
  bus: string | null;
  address: number | null;
  model: string | null;
  writes_refused?: boolean;
  owner_rank?: number | null;
}

interface MapRow {
  table: string;
  address: number;
  count: number;
  point: string | null;
  source: string;
  writable: boolean;
}

interface Frame {
  time_us: number;
  bus: string;
  address: number | null;
  unit: number | null;
  master: string | null;
  kind: string;
  is_request: boolean;
  error: boolean;
  elapsed_us: number | null;
  bytes: string;
  summary: string;
}

interface Counters {
  requests: number;
  cache_hits: number;
  cache_misses: number;
}

interface BusStatus {
  name: string;
  port: string;
  protocol: string;
  mode: "master" | "listen";
  baud: number | null;
  format: string | null;
  state: string;
  reason: string | null;
  problem: string | null;
  load: number;
  timeout_load: number;
  queue: number;
  counters: Counters;
}

interface Span {
  table: string;
  first: number;
  count: number;
}

interface HeardBlock extends Span {
  bus: string;
  address: number;
  period_ms: number | null;
  age_ms: number | null;
}

interface DeviceStatus {
  bus: string;
  address: number;
  units: number[];
  name: string | null;
  state: string;
  problem: string | null;
  last_heard_s: number | null;
  failed_requests: number;
  failed_in_a_row: number;
  response_ms: { recent: number } | null;
  timeout_ms: number;
  timeout_reason: string;
  rest_ms: number;
  rest_reason: string | null;
  control: {
    holder: string | null;
    holder_rank: number | null;
    on_owner_lost_pending: boolean;
  } | null;
  most_written: (Span & { writes: number; per_hour: number })[];
  counters: Counters;
  faults: Record<string, number>;
}

interface MasterStatus {
  address: string;
  listener: string;
  rule: string | null;
  refused: boolean;
  connected_s: number;
  request_rate: number;
  line_share: number;
}

interface PollStatus {
  unit: number;
  period_s: number;
  points: number;
  fresh: number;
  skipped: number;
  behind: boolean;
  error: string | null;
}

interface VirtualStatus {
  unit: number;
  name: string | null;
  reads: number;
  failed_reads: number;
  missing: number;
  reason: string | null;
}

interface Problem {
  severity: "error" | "warning";
  kind: string;
  units: number[];
  text: string;
  brief: string;
}

interface MqttStatus {
  broker: string;
  state: string;
  reason: string | null;
  published: number;
  dropped: number;
}

interface Status {
  problems: Problem[];
  problems_omitted: number;
  requests: number;
  version: string;
  uptime_s: number;
  request_rate: number;
  reloads: number;
  last_reload_failed: boolean;
  masters_omitted: number;
  buses: BusStatus[];
  devices: DeviceStatus[];
  masters: MasterStatus[];
  polls: PollStatus[];
  virtual_units: VirtualStatus[];
  mqtt: MqttStatus | null;
  heard: HeardBlock[];
  advice: { section: string; key: string; value: string; reason: string; needs_consent: boolean }[];
  recent_faults: { time_us: number; age_s: number; warning: boolean; text: string }[];
}

/** What a page is given. `signal` is aborted when the page is left. */
interface PageContext {
  status: Status;
  units: Unit[];
  mayWrite: boolean;
  maySetUp: boolean;
  signal: AbortSignal;
  /** Learns what a saved change has made of the gateway, and then shows the page of that hash. It
   * does nothing if the user has left this page meanwhile. */
  goOn(hash: string): void;
}

interface Page {
  title: string;
  element: HTMLElement;
  showStatus?(status: Status): void;
  /** It holds what the user has typed, so a reload must not make it anew. */
  lasts?: boolean;
}

/** Shows one point. `askedAt` is when the request for the reading began, by performance.now(). */
interface Widget {
  element: HTMLElement;
  show(reading: Reading, askedAt: number): void;
}

declare class Dygraph {
  static Plugins: Record<string, unknown>;
  constructor(element: HTMLElement, data: unknown[], options: object);
  updateOptions(options: object): void;
  destroy(): void;
}

// Setting up

interface LineProblem {
  line: number;
  text: string;
}

interface Section {
  kind: string;
  name: string;
  entries: { key: string; value: string }[];
}

interface ConfigFile {
  text: string;
  version: string;
  previous: string | null;
  sections: Section[];
}

interface Change {
  kind: string;
  name?: string;
  key?: string;
  values?: string[];
  add?: boolean;
  delete?: boolean;
}

interface Proposal {
  text?: string;
  changes?: Change[];
  advice?: Status["advice"];
  password?: string;
}

interface FormKey {
  key: string;
  help: string;
  default: string | null;
  choices: string[];
  repeats: boolean;
  needs: string;
}

interface Choices {
  forms: Record<string, FormKey[]>;
  profiles: string[];
  ports: { path: string; device: string }[];
}

interface Found {
  slave: number;
  vendor?: string;
  product?: string;
  sunspec?: boolean;
}

interface Scan {
  state: "none" | "running" | "cancelled" | "done";
  target?: Record<string, string>;
  bus?: string;
  progress?: { stage: string; percent: number; seconds_left: number };
  messages?: string[];
  devices?: Found[];
  known?: number[];
  sections?: Section[];
}

interface Question {
  line: number;
  text: string;
  example: string | null;
  answers: { option: string; value: string | null; meaning: string | null }[];
}

interface Imported {
  profile?: string;
  points?: number;
  questions?: Question[];
  columns?: { number: number; header: string; role: string | null; reason: string | null }[];
  notes?: { line: number; count: number; text: string }[];
}
