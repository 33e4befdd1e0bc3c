import { duration, group, name } from '../config/types';
import { parseJson } from '../reading/json-read';
import { valueToJson } from '../reading/json-write';
import { Reading } from '../reading/reading';
import { MOST_DEPTH, type Value } from '../reading/value';
import { defineStateful } from './filter';
import { formula } from './shared/language';
import { accumulate, type Moments, noMoments } from './shared/moments';
import { entriesOf } from './shared/selection';
import { type SavedSeries, Series } from './shared/series';
import { remember, type Remembered, tolerance } from './shared/tolerance';
import { type Reducer, type SavedWindows, Windows } from './shared/windows';

/** A reading that waits to see whether an event follows, with its datapoints as JSON. */
type Held = readonly [json: string, arrived: number, timestamp: number, id: number];

interface Watch {
  active: boolean;
  /** The timestamp at which the last event ended. */
  endedAt?: number;
  /** The value at the last change. */
  baseline?: Remembered;
  held: Held[];
}

interface State {
  watches: SavedSeries<Watch>;
  averages: SavedWindows<Moments>;
}

const MOST_HELD_CHARACTERS = 2_000_000;
const weightOf = ([json]: Held): number => json.length + 40;
const weightOfAll = (held: readonly Held[]): number => held.reduce((sum, it) => sum + weightOf(it), 0);

const newWatch = (): Watch => ({ active: false, held: [] });

const mean: Reducer<Moments> = {
  start: noMoments,
  add: accumulate,
  finish: (moments, datapoint) => [[datapoint, moments.mean]],
};

function revive(asset: string, [json, arrived, timestamp, id]: Held): Reading {
  return Object.assign(Reading.of(asset, parseJson(json, MOST_DEPTH + 1) as Map<string, Value>, arrived, timestamp), {
    id,
  });
}

export const trigger = defineStateful<State>()({
  summary: "Passes an asset's readings only around an event.",
  options: {
    when: formula('An event starts when this is true').optional(),
    until: formula('It ends when this is true. By default, when `when` no longer is').optional(),
    change: group('Or an event is a datapoint moving from its value at the last one', {
      datapoint: name('The datapoint'),
      by: tolerance('It must move by more than this').default(0),
    }).optional(),
    before: duration('Also passes the readings of this long before an event').default('0s'),
    after: duration('And those of this long after it').default('0s'),
    average: duration('Between events, gives the mean of each number over windows this long', {
      min: '1ms',
      max: '31d',
    }).optional(),
  },
  check({ when, change, until }) {
    if (!when === !change) throw new Error('give either "when" or "change".');
    if (until && !when) throw new Error('"until" goes with "when".');
  },
  resume({ when, until, change, before, after, average }, saved) {
    const release = (held: Held[]): Held[] => ((weight -= weightOfAll(held)), held);
    const watches = new Series(saved?.watches, (own) => release(own.get('')?.held ?? []));
    let weight = weightOfAll([...watches.all.values()].flatMap((own) => own.get('')?.held ?? []));
    const everything = { datapoint: ({ names }: Reading) => [...names.keys()], into: ({ asset }: Reading) => asset };
    const averages = new Windows(
      { ...everything, samples: undefined, window: average, grace: 1000, input: 'drop' },
      mean,
      saved?.averages,
    );

    /** Gives whether the reading is part of an event. */
    const judge = (watch: Watch, reading: Reading): boolean => {
      if (change) {
        const value = reading.get(change.datapoint);
        const moved = value !== undefined && change.by((watch.baseline ??= remember(value)), remember(value));
        if (moved) [watch.baseline, watch.endedAt] = [remember(value), reading.timestamp];
        return moved;
      }
      if (!watch.active) return (watch.active = Boolean(when?.(reading)));
      // A reading that lacks the datapoints decides nothing.
      const going = when?.(reading);
      if (until ? until(reading) : going !== undefined && !going)
        [watch.active, watch.endedAt] = [false, reading.timestamp];
      return watch.active;
    };

    const transform = (reading: Reading): Reading[] | undefined => {
      const { asset, arrived, timestamp, id } = reading;
      const watch = watches.getOrAdd(asset, '', newWatch);
      const { held } = watch;
      const within = (earlier: number, ms: number): boolean => earlier <= timestamp && timestamp - earlier <= ms * 1000;
      while (held.length > 0 && (!within(held[0][2], before) || weight > MOST_HELD_CHARACTERS))
        release(held.splice(0, 1));
      if (judge(watch, reading)) return [...release(held.splice(0)).map((it) => revive(asset, it)), reading];
      if (after > 0 && within(watch.endedAt ?? -Infinity, after)) return [reading];
      if (before > 0 && weight <= MOST_HELD_CHARACTERS) {
        held.push([valueToJson(new Map(entriesOf(reading))), arrived, timestamp, id]);
        weight += weightOf(held[held.length - 1]);
      }
      if (average === undefined) return before > 0 ? [] : undefined;
      return averages.transform(reading).filter((result) => result !== reading);
    };
    return {
      transform,
      save: () => ({ watches: watches.all, averages: averages.save() }),
      expire: (now) => averages.expire(now),
      get due() {
        return averages.due;
      },
      get holding() {
        return weight > 0 || averages.holding;
      },
    };
  },
});
