import type { HostPort } from '../net/address';
import type { Intent } from '../net/intent';
import type { Tuning } from '../net/tuning';

/** An uplink that is up and within its allowance. */
export interface Candidate {
  readonly name: string;
  readonly default: boolean;
  readonly metered: boolean;
  /** Bytes, or Infinity. */
  readonly allowanceLeft: number;
  /** In milliseconds, and bytes a second. Absent if not measured in the last ten minutes. */
  readonly roundTrip?: number;
  readonly rate?: number;
  /** How often it has been lost in the last hour. */
  readonly failures: number;
  /** An idle connection to the destination could be used again. */
  readonly connected: boolean;
}

export interface Question {
  readonly intent: Intent;
  readonly destination: HostPort;
  /** At least one, in the order of the configuration. */
  readonly uplinks: readonly Candidate[];
  /** Counts the choices made for this part. A choice is reviewed by asking again with its number. */
  readonly turn: number;
}

export interface Choice {
  /** Names, the best first. One that is left out is not used. */
  readonly uplinks: readonly string[];
  /** Why the first is the best. */
  readonly reason: string;
  readonly tuning?: Tuning;
}

/** It should keep no state, and must not wait. */
export type Policy = (question: Question) => Choice;

/** Above this many bytes, a transfer is bulk whatever it calls itself. */
const LARGE = 1e6;
/** RFC 4594, section 3, shifted into the traffic class: AF21 for low-latency data, CS1 for low-priority data. */
const [LOW_LATENCY, LOW_PRIORITY] = [18 << 2, 8 << 2];
const SHORTEST_SEND_BUFFER = 32 * 1024;

/** Ordered by the first score, the lowest first, then by the next. */
function rank(uplinks: readonly Candidate[], ...scores: ((uplink: Candidate) => number | boolean)[]): Candidate[] {
  const compare = (a: Candidate, b: Candidate): number =>
    scores.reduce((order, score) => order || Number(score(a)) - Number(score(b)) || 0, 0);
  return uplinks.toSorted(compare);
}

const choose = (ranked: readonly Candidate[], reason: string, tuning?: Tuning): Choice => ({
  uplinks: ranked.map(({ name }) => name),
  reason,
  tuning,
});
const notDefault = (uplink: Candidate): boolean => !uplink.default;
const metered = (uplink: Candidate): boolean => uplink.metered;
const volumeOf = ({ size, bitrate = 0, duration = 0 }: Intent): number => size ?? (bitrate * duration) / 1000;

const byDefault: Policy = ({ uplinks }) => {
  const ranked = rank(uplinks, notDefault, metered);
  const [best] = ranked;
  return choose(
    ranked,
    best.default ? 'it is the default' : best.metered ? 'no unmetered uplink is left' : 'it is the first unmetered one',
  );
};

const roundRobin: Policy = ({ uplinks, turn }) => {
  const start = turn % uplinks.length;
  return choose([...uplinks.slice(start), ...uplinks.slice(0, start)], 'it is its turn');
};

const earliestArrival: Policy = ({ uplinks, intent }) => {
  // What has not been measured counts as instant, so that it gets measured.
  const arrival = ({ roundTrip = 0, rate = Infinity, connected }: Candidate): number =>
    roundTrip * (connected ? 1 : 2) + (1000 * volumeOf(intent)) / rate;
  const ranked = rank(uplinks, arrival, metered, notDefault);
  const measured = ranked[0].roundTrip !== undefined;
  return choose(
    ranked,
    measured ? `it arrives first, in ${Math.ceil(arrival(ranked[0]))} ms` : 'it is yet to be measured',
  );
};

function tuningFor({ category, timeliness, burstiness, resilience, bitrate }: Intent, urgent: boolean): Tuning {
  const patient = timeliness === 'background' || category === 'bulk';
  const steady = bitrate !== undefined && (burstiness === 'none' || burstiness === 'regular');
  return {
    nagle: timeliness === 'background',
    trafficClass: urgent ? LOW_LATENCY : patient ? LOW_PRIORITY : undefined,
    // A second's worth is enough for a steady flow, and more would only be delay.
    sendBuffer: steady ? Math.max(Math.ceil(bitrate), SHORTEST_SEND_BUFFER) : undefined,
    keepalive: resilience === 'sensitive' ? { delay: 15_000, interval: 5000, count: 3 } : undefined,
  };
}

const byIntents: Policy = ({ uplinks, intent }) => {
  const { category, timeliness, burstiness, resilience, bitrate = 0 } = intent;
  const volume = volumeOf(intent);
  const large = volume > LARGE || category === 'bulk' || burstiness === 'bulk';
  const urgent = !large && (timeliness ? timeliness === 'interactive' : category === 'query' || category === 'control');
  const allowed = uplinks.filter((it) => it.allowanceLeft >= volume && !(it.metered && timeliness === 'background'));
  const tooSlow = ({ rate = Infinity }: Candidate): boolean => rate < bitrate;
  const flaky = ({ failures }: Candidate): number => (resilience === 'sensitive' ? failures : 0);
  const [scores, reason] = urgent
    ? [[({ roundTrip = 0 }: Candidate) => roundTrip, metered], 'it answers soonest']
    : large
      ? [[metered, ({ rate = Infinity }: Candidate) => -rate], 'it is the cheapest, then the fastest, for bulk']
      : [[metered], 'it is the cheapest that will do'];
  return choose(rank(allowed, tooSlow, flaky, ...scores, notDefault), reason, tuningFor(intent, urgent));
};

export const POLICIES: Readonly<Record<string, Policy>> = {
  default: byDefault,
  intents: byIntents,
  'round-robin': roundRobin,
  'earliest-arrival': earliestArrival,
};
