import { type Datapoints, rounded, type Sentence, type SentenceType } from './sentence';
import { HECTOPASCALS_IN, KNOTS_IN, METRES_IN } from './units';

const instrument = (fields: number, read: (sentence: Sentence) => Datapoints): SentenceType => ({
  fields,
  read: (sentence) => ({ datapoints: read(sentence) }),
});

/** From 0 up to 360. */
const clockwise = (degrees: number | undefined): number | undefined => degrees && rounded((degrees + 360) % 360, 6);

/** Apparent and true wind have names of their own, as one instrument sends both. */
const wind = (apparent: boolean, angle: number | undefined, knots: number | undefined): Datapoints =>
  apparent
    ? { apparentWindAngle: clockwise(angle), apparentWindKnots: knots }
    : { trueWindAngle: clockwise(angle), trueWindKnots: knots };

const windOffTheBow = (apparent: boolean): SentenceType =>
  instrument(4, (s) =>
    wind(apparent, s.signed(1, 'RL'), s.number(3) ?? s.converted(5, KNOTS_IN.M) ?? s.converted(7, KNOTS_IN.K)),
  );

/** MWD is the same as the end of MDA. */
const windOverTheGround = (s: Sentence, from: number): Datapoints => ({
  windDirection: s.bearing(from),
  windDirectionMagnetic: s.bearing(from + 2),
  windKnots: s.number(from + 4) ?? s.converted(from + 6, KNOTS_IN.M),
});

const depth = (name: string): SentenceType =>
  instrument(4, (s) => ({ [name]: s.number(3) ?? s.converted(1, METRES_IN.foot) ?? s.converted(5, METRES_IN.fathom) }));

/** What wind and weather instruments, sounders, logs and compasses send. A status of V marks the data as not valid. */
export const INSTRUMENT_SENTENCES = {
  MWV: instrument(4, (s) => {
    if (s.text(5) === 'V' || s.text(1) + s.text(3) === '') return {};
    const [reference, unit] = [s.text(2), s.text(4)];
    if (reference !== 'R' && reference !== 'T') throw s.wrong(2, 'R or T');
    if (s.text(3) !== '' && !Object.hasOwn(KNOTS_IN, unit)) throw s.wrong(4, 'a unit of speed');
    return wind(reference === 'R', s.bearing(1), s.converted(3, KNOTS_IN[unit as keyof typeof KNOTS_IN]));
  }),
  VWR: windOffTheBow(true),
  VWT: windOffTheBow(false),
  MWD: instrument(6, (s) => windOverTheGround(s, 1)),
  MDA: instrument(12, (s) => ({
    pressure: s.converted(3, HECTOPASCALS_IN.bar) ?? s.converted(1, HECTOPASCALS_IN.inchOfMercury),
    airTemperature: s.number(5),
    waterTemperature: s.number(7),
    humidity: s.number(9),
    dewPoint: s.number(11),
    ...windOverTheGround(s, 13),
  })),
  MTW: instrument(2, (s) => {
    if (s.text(1) !== '' && s.text(2) !== 'C') throw s.wrong(2, 'C');
    return { waterTemperature: s.number(1) };
  }),
  DBT: depth('depth'),
  DBS: depth('depthBelowSurface'),
  DBK: depth('depthBelowKeel'),
  DPT: instrument(2, (s) => (s.text(1) === '' ? {} : { depth: s.number(1), depthOffset: s.number(2) })),
  VHW: instrument(6, (s) => ({
    heading: s.bearing(1),
    headingMagnetic: s.bearing(3),
    waterSpeedKnots: s.number(5) ?? s.converted(7, KNOTS_IN.K),
  })),
  HDG: instrument(5, (s) => {
    const [sensor, deviation = 0, variation] = [s.bearing(1), s.signed(2, 'EW'), s.signed(4, 'EW')];
    if (sensor === undefined) return {};
    const heading = variation === undefined ? undefined : clockwise(sensor + deviation + variation);
    return { heading, headingMagnetic: clockwise(sensor + deviation), variation };
  }),
  HDM: instrument(2, (s) => ({ headingMagnetic: s.bearing(1) })),
  HDT: instrument(2, (s) => ({ heading: s.bearing(1) })),
  THS: instrument(2, (s) => (s.text(2) === 'V' ? {} : { heading: s.bearing(1) })),
  ROT: instrument(2, (s) => (s.text(2) === 'V' ? {} : { rateOfTurn: s.number(1) })),
} satisfies Record<string, SentenceType>;
