import type { Values } from '../config/option';
import { suggest } from '../config/suggest';
import { boolean, choice, duration, integer, list, named } from '../config/types';
import { BYTE_ORDERS } from '../formats/scalar';
import type { Clock } from '../loop/clock';
import type { Bus } from '../modbus/bus';
import { lineOptions, openBus } from '../modbus/line';
import { Fault, MOST_REGISTERS, MOST_WRITTEN, writeRequest } from '../modbus/pdu';
import { contentOf, readerOf, type Register, registerOption, unitOption } from '../modbus/registers';
import { type Point, Unit } from '../modbus/unit';
import type { Session } from '../net/session';
import { Layout } from '../reading/layout';
import { Reading } from '../reading/reading';
import type { Value } from '../reading/value';
import { defineSource, type Intake, type Place } from './source';

const options = {
  ...lineOptions,
  every: duration('Time between rounds', { min: '10ms' }).default('1s'),
  unit: unitOption("The device's number on the bus").default(1),
  units: named('In place of `unit` and `asset`: a unit for each asset', unitOption('A unit'), 247).default({}),
  order: choice('How bytes lie in registers, with A the most significant', BYTE_ORDERS).default('ABCD'),
  registers: list('What to read', registerOption, { min: 1 }),
  maxRegisters: integer('The most registers in a request', { min: 1, max: MOST_REGISTERS }).default(MOST_REGISTERS),
  maxGap: integer('The most unlisted registers that are read to join two requests', {
    min: 0,
    max: MOST_REGISTERS,
  }).default(8),
  writeMultiple: boolean('Writes even one value with function 15 or 16').default(false),
};

type Settings = Values<typeof options>;

const MOST_POINTS = 20_000;
/** A connection on which so many requests in a row have had no answer is made anew. */
const MOST_SILENCES = 3;

/** The registers of each asset, each with its unit. An asset with no name is the source's own. */
function assetsOf({ units, unit, registers }: Settings): [string | undefined, (Register & { unit: number })[]][] {
  if (units.size === 0) return [[undefined, registers.map((it) => ({ ...it, unit: it.unit ?? unit }))]];
  return Array.from(units, ([asset, id]) => [
    asset,
    registers.filter((it) => (it.unit ?? id) === id).map((it) => ({ ...it, unit: id })),
  ]);
}

function check(settings: Settings): void {
  const { units, registers, maxRegisters, url } = settings;
  if (registers.length * Math.max(units.size, 1) > MOST_POINTS)
    throw new Error(`there can be at most ${MOST_POINTS} datapoints.`);
  const stray =
    units.size > 0 && registers.find(({ unit }) => unit !== undefined && ![...units.values()].includes(unit));
  if (stray) throw new Error(`"${stray.name}" is on unit ${stray.unit}, which "units" does not list.`);
  for (const [, own] of assetsOf(settings)) {
    const names = new Set<string>();
    for (const { name, count, unit } of own) {
      if (names.size === names.add(name).size) throw new Error(`two registers of one asset are named "${name}".`);
      if (count > maxRegisters) throw new Error(`"${name}" takes ${count} registers, which is over "maxRegisters".`);
      if (unit === 0 && (!url || url.rtu))
        throw new Error('on a serial bus, unit 0 is a broadcast, which nobody answers.');
    }
  }
}

function registerAt(settings: Settings, { register: name, asset }: Place): Register & { unit: number } {
  const assets = assetsOf(settings).filter(([each]) => asset === undefined || each === asset);
  const all = assets.flatMap(([, own]) => own);
  const found = all.filter((it) => it.name === name);
  if (assets.length === 0) throw new Error(`the source's "units" has no "${asset}".`);
  if (found.length > 1) throw new Error(`several units have "${name}". Say which, with "asset".`);
  if (found.length === 1) return found[0];
  throw new Error(
    `"register" must name one of the source's. ${suggest(
      name ?? '',
      all.slice(0, 50).map((it) => it.name),
    )}`,
  );
}

interface PolledAsset {
  readonly name: string;
  readonly points: readonly Point[];
  readonly units: readonly Unit[];
  readonly whole: Layout;
}

/** Kept from session to session, or each connection would end on the same silent requests, short of the others. */
const polled = new WeakMap<Intake, PolledAsset[]>();

function polledAssetsOf(settings: Settings, intake: Intake, clock: Clock): PolledAsset[] {
  return assetsOf(settings).map(([name = intake.asset, registers]) => {
    const points = registers
      .filter((it) => it.read)
      .map((it): Point & { unit: number } => ({
        ...it,
        read: readerOf(it, it.order ?? settings.order),
        value: undefined,
      }));
    const units = Array.from(new Set(points.map(({ unit }) => unit)), (id) => {
      const own = points.filter(({ unit }) => unit === id);
      return new Unit(id, own, settings, clock, (problem) => intake.discard(problem));
    });
    return { name, points, units, whole: Layout.of(points.map((point) => point.name)) };
  });
}

/** Gives a function that does one round. */
function poller(settings: Settings, bus: Bus, intake: Intake, session: Session): () => Promise<void> {
  const assets = polled.get(intake) ?? polledAssetsOf(settings, intake, session.scope.clock);
  polled.set(intake, assets);
  const everyUnit = assets.flatMap(({ units }) => units);
  for (const unit of everyUnit) unit.resume();
  return async () => {
    for (const { name, points, units, whole } of assets) {
      for (const unit of units) await unit.poll(bus);
      const got = points.filter(({ value }) => value !== undefined);
      if (got.length === 0) continue;
      const layout = got.length === points.length ? whole : Layout.of(got.map((point) => point.name));
      intake.emit([
        new Reading(
          name,
          layout,
          got.map(({ value }) => value as Value),
          intake.now(),
        ),
      ]);
    }
    const silence = everyUnit.every((unit) => unit.silence) ? everyUnit.at(0)?.silence : undefined;
    // A router may have forgotten the connection.
    if (silence && settings.url && bus.silences >= MOST_SILENCES) throw new Error(silence);
    session.complain(silence);
  };
}

export const modbus = defineSource({
  summary: 'Polls Modbus devices, over TCP or a serial line.',
  longestRetry: 2000,
  options,
  oneOf: ['url', 'path', 'usb'],
  check,
  checkPlace(settings, place, kind) {
    const { table, bit, type, count } = registerAt(settings, place);
    if (table === 'input' || table === 'discrete') throw new Error(`Modbus cannot write to the table "${table}".`);
    if (bit !== undefined) throw new Error('one bit of a register cannot be written without the others.');
    if (count > MOST_WRITTEN) throw new Error(`Modbus writes at most ${MOST_WRITTEN} registers.`);
    if (kind === (type === 'bool' ? 'boolean' : type === 'string' ? 'string' : 'number')) return;
    throw new Error(
      type === 'bool'
        ? 'a bit takes no bounds.'
        : type === 'string'
          ? 'a string needs "values" that are text.'
          : 'a number needs "min" and "max", or "values".',
    );
  },
  async start(settings, intake, session) {
    const { scope } = session;
    const bus = await openBus(settings, session);
    intake.takeWrites(async (place, value, checkFresh) => {
      const register = registerAt(settings, place);
      const content = contentOf(register, register.order ?? settings.order, value);
      let sent = false;
      await bus
        .ask(writeRequest(register.unit, register.address, content, settings.writeMultiple), () => {
          checkFresh();
          sent = !scope.closed;
        })
        .catch((error: Error) => {
          if (sent && !(error instanceof Fault && error.kind === 'refused'))
            error.message += ', so it may have been carried out';
          throw error;
        });
    });
    const round = poller(settings, bus, intake, session);
    let busy = true;
    scope.every(settings.every, () => {
      if (busy) return;
      busy = true;
      round().then(() => (busy = false), scope.report);
    });
    await round();
    busy = false;
  },
});
