import type { Values } from '../config/option';
import { choice, duration, number } from '../config/types';
import { Debouncer } from '../hardware/gpio/debounce';
import type { Edge } from '../hardware/gpio/driver';
import { pinOptions } from '../hardware/gpio/options';
import { openInput } from '../hardware/gpio/pin';
import type { Cancel, Scope } from '../loop/scope';
import { Layout } from '../reading/layout';
import { Reading } from '../reading/reading';
import { defineSource, type Intake } from './source';

const options = {
  ...pinOptions,
  mode: choice('A reading for each change, the level at intervals, or a count of pulses at intervals', [
    'edges',
    'level',
    'count',
  ]).default('edges'),
  pull: choice("The chip's own resistor. By default it is left as it is", ['up', 'down', 'none']).optional(),
  debounce: duration('How long a new level must last to be believed', { max: '1m' }).default('0ms'),
  edge: choice('Rising is from false to true. By default `both` for `edges`, and `rising` for `count`', [
    'rising',
    'falling',
    'both',
  ]).optional(),
  every: duration('Time between readings, for `level` and `count`', { min: '10ms' }).default('10s'),
  pulsesPerUnit: number('For `count`: as on the meter. Adds `total`, and gives `rate` in that unit', {
    min: 1e-9,
  }).optional(),
  ratePer: duration('For `count`: the time that `rate` is given for', { min: '1ms' }).default('1s'),
};

type Settings = Values<typeof options>;

const LEVEL = Layout.of(['level']);

/** Hands over the pin's changes, debounced, and gives a function for the level that is believed. */
async function watch(
  settings: Settings,
  intake: Intake,
  scope: Scope,
  onChanges: (changes: Edge[]) => void,
): Promise<() => boolean> {
  let waiting: Cancel | undefined;
  const take = (changes: Edge[]): void => {
    if (changes.length > 0) {
      level = changes[changes.length - 1].level;
      onChanges(changes);
    }
    const { due } = debouncer;
    if (due === undefined) return;
    waiting ??= scope.afterInput(due - scope.clock.monotonic(), (readUpTo) => {
      waiting = undefined;
      take(debouncer.settle(readUpTo));
    });
  };
  const onEdges = (edges: Edge[]): void => {
    const missed = edges.reduce((sum, edge) => sum + edge.missed, 0);
    if (missed > 0) intake.discard('the pin changes faster than it can be read', missed);
    take(debouncer.push(edges));
  };
  let level = (await openInput(scope, settings, { pull: settings.pull, edges: 'both', onEdges }))();
  const debouncer = new Debouncer(level, settings.debounce);
  return () => level;
}

const isWanted = (edge: Settings['edge'], { level }: Edge): boolean => edge !== (level ? 'falling' : 'rising');

async function reportEdges(settings: Settings, intake: Intake, scope: Scope): Promise<void> {
  const { edge = 'both' } = settings;
  const report = (changes: Edge[]): void => {
    const boot = intake.now() - scope.clock.monotonic() * 1e3;
    intake.emit(changes.map(({ level, at }) => new Reading(intake.asset, LEVEL, [level], Math.round(boot + at * 1e3))));
  };
  const read = await watch(settings, intake, scope, (changes) => report(changes.filter((it) => isWanted(edge, it))));
  if (edge === 'both') intake.emit([new Reading(intake.asset, LEVEL, [read()], intake.now())]);
}

async function reportLevel(settings: Settings, intake: Intake, scope: Scope): Promise<void> {
  const read =
    settings.debounce > 0
      ? await watch(settings, intake, scope, () => {})
      : await openInput(scope, settings, { pull: settings.pull, edges: 'none', onEdges: () => {} });
  const report = (): void => intake.emit([new Reading(intake.asset, LEVEL, [read()], intake.now())]);
  report();
  scope.every(settings.every, report);
}

async function reportCount(settings: Settings, intake: Intake, scope: Scope): Promise<void> {
  const { edge = 'rising', pull, debounce, every, pulsesPerUnit, ratePer } = settings;
  let count = 0;
  count = intake.remember(() => count) ?? 0;
  let last = { count, at: scope.clock.monotonic() };
  if (debounce > 0) {
    await watch(settings, intake, scope, (changes) => (count += changes.filter((it) => isWanted(edge, it)).length));
  } else {
    // The kernel numbers the edges it was asked for, so even those that overflowed its queue are counted.
    const onEdges = (edges: Edge[]): void => void (count += edges.reduce((sum, { missed }) => sum + 1 + missed, 0));
    await openInput(scope, settings, { pull, edges: edge, onEdges });
  }

  let saving = false;
  let saved = 0;
  const report = async (): Promise<void> => {
    const now = { count, at: scope.clock.monotonic() };
    const [pulses, elapsed] = [now.count - last.count, now.at - last.at];
    last = now;
    // A total that upstream has seen must not fall back after a power cut, so it is on the card before it is sent.
    saving = true;
    if (now.count !== saved) await intake.save();
    [saving, saved] = [false, now.count];
    if (scope.closed) return;
    const datapoints = new Map([['count', now.count]]);
    if (pulsesPerUnit !== undefined) datapoints.set('total', now.count / pulsesPerUnit);
    datapoints.set('rate', Number((((pulses / (pulsesPerUnit ?? 1)) * ratePer) / elapsed).toPrecision(6)));
    intake.emit([Reading.of(intake.asset, datapoints, intake.now())]);
  };
  scope.every(every, () => {
    if (!saving) report().catch(scope.report);
  });
}

export const gpio = defineSource({
  summary: "Reads a pin: its changes, its level, or a meter's pulses.",
  options,
  check({ mode, driver, pull, pulsesPerUnit, edge }) {
    if (pull && driver === 'sysfs') throw new Error('sysfs cannot set "pull". Use "driver: chardev", or a resistor.');
    if (pulsesPerUnit !== undefined && mode !== 'count') throw new Error('"pulsesPerUnit" needs "mode: count".');
    if (edge && mode === 'level') throw new Error('"edge" has no meaning with "mode: level".');
  },
  reportsChanges: ({ mode, edge = 'both' }) => mode === 'edges' && edge === 'both',
  start: (settings, intake, { scope }) =>
    ({ edges: reportEdges, level: reportLevel, count: reportCount })[settings.mode](settings, intake, scope),
});
