export interface Part {
  name: string;
  type: string;
  health: 'starting' | 'up' | 'down';
  problem?: string;
  lastProblem?: { text: string; ago: number };
  readings: number;
  rate: number;
}

export interface Status {
  name: string;
  uptime: number;
  health: 'green' | 'amber' | 'red';
  sources: (Part & { lastDiscard?: string; silentFor?: number })[];
  outputs: (Part & { backlog: number; drainsIn?: number; fullIn?: number })[];
  buffer: { readings: number; bytes: number; maxSize: number; problem?: string };
}

/** Each part's label, as a value and as the text for it. */
export const partChoices = (status: Status): [string, string][] =>
  (['sources', 'outputs'] as const).flatMap((kind) =>
    status[kind].map(({ name }): [string, string] => [`${kind}.${name}`, `${name} (${kind.slice(0, -1)})`]),
  );
