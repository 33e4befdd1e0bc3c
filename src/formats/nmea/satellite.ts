import { midnightOf } from './calendar';
import type { Report, Sentence, SentenceType } from './sentence';
import { KNOTS_IN } from './units';

/** By GGA's number for it. Some receivers give 9 for SBAS. */
const QUALITIES = [
  '',
  'gps',
  'differential',
  'pps',
  'rtk',
  'rtk-float',
  'estimated',
  'manual',
  'simulated',
  'differential',
];

/** A position of these qualities comes from dead reckoning, a keyboard or a demonstration mode. */
export const UNMEASURED = ['estimated', 'manual', 'simulated'] as const;

/** The mode letters of NMEA 2.3 and later, best first, with GGA's number for each. N is no fix. */
const MODES = new Map(Object.entries({ R: 4, F: 5, P: 3, D: 2, A: 1, E: 6, M: 7, S: 8 }));

/** GNS has a letter for each satellite system. */
function qualityOf(modes: string): string | undefined {
  for (const [letter, number] of MODES) if (modes.includes(letter)) return QUALITIES[number];
  return undefined;
}

/**
 * Reads the position at `index`, and `more` of the sentence. With no fix a receiver repeats its last position or gives
 * zeros, and guesses the time, so none of that is read.
 */
function located(sentence: Sentence, valid: boolean, index: number, more: () => Report): Report {
  const position = valid && sentence.position(index);
  if (!position) return { datapoints: { fix: false } };
  const report = more();
  return { ...report, datapoints: { fix: true, ...position, ...report.datapoints } };
}

/** The fields that GGA and GNS share. */
function solution(sentence: Sentence, quality: string | undefined, separation: number): Report {
  return {
    timeOfDay: sentence.timeOfDay(1),
    datapoints: {
      quality,
      satellites: sentence.number(7, 0),
      hdop: sentence.number(8),
      altitude: sentence.number(9),
      geoidSeparation: sentence.number(separation),
    },
  };
}

const FIX_TYPES = new Map(Object.entries({ 1: 'none', 2: '2D', 3: '3D' }));

/** What a satellite receiver sends. */
export const SATELLITE_SENTENCES = {
  RMC: {
    fields: 9,
    // Field 13 of NMEA 4.1 is not read: many receivers set it to V whatever the fix.
    read: (s) =>
      located(s, s.text(2) === 'A' && s.text(12) !== 'N', 3, () => ({
        timeOfDay: s.timeOfDay(1),
        // A receiver's date can break at a week roll-over while its position stays good.
        date: midnightOf(s.text(9)),
        datapoints: {
          quality: qualityOf(s.text(12)),
          speedKnots: s.number(7),
          course: s.bearing(8),
          // A receiver with no magnetic model may give a number here and no direction.
          variation: s.text(11) === '' ? undefined : s.signed(10, 'EW'),
        },
      })),
  },
  GGA: {
    fields: 10,
    read(s) {
      const quality = s.number(6, 0) ?? 0;
      return located(s, quality > 0, 2, () => solution(s, QUALITIES.at(quality), 11));
    },
  },
  GNS: {
    fields: 10,
    read(s) {
      const quality = qualityOf(s.text(6));
      return located(s, quality !== undefined, 2, () => solution(s, quality, 10));
    },
  },
  GLL: {
    fields: 4,
    // Before NMEA 2.0 it has no status.
    read: (s) =>
      located(s, (s.count < 6 || s.text(6) === 'A') && s.text(7) !== 'N', 1, () => ({
        timeOfDay: s.timeOfDay(5),
        datapoints: { quality: qualityOf(s.text(7)) },
      })),
  },
  VTG: {
    fields: 4,
    read(s) {
      if (s.text(9) === 'N') return { datapoints: {} };
      // The oldest form has four numbers with no unit letters between them.
      const [course, magnetic, knots, kmh] = s.count === 4 ? [1, 2, 3, 4] : [1, 3, 5, 7];
      const speedKnots = s.number(knots) ?? s.converted(kmh, KNOTS_IN.K);
      return {
        datapoints: {
          quality: qualityOf(s.text(9)),
          speedKnots,
          course: s.bearing(course),
          courseMagnetic: s.bearing(magnetic),
        },
      };
    },
  },
  GSA: {
    fields: 5,
    read(s) {
      const fixType = FIX_TYPES.get(s.text(2));
      if (fixType === undefined || fixType === 'none') return { datapoints: { fixType } };
      // Some receivers have more or fewer than 12 places for satellites. NMEA 4.1 adds the system's number at the end.
      const hasSystem = s.count === 18 || (/^[\dA-F]$/.test(s.text(s.count)) && s.text(s.count - 3).includes('.'));
      const first = s.count - (hasSystem ? 3 : 2);
      return { datapoints: { fixType, pdop: s.number(first), hdop: s.number(first + 1), vdop: s.number(first + 2) } };
    },
  },
  ZDA: {
    fields: 4,
    read(s) {
      if (!s.number(2)) return { datapoints: {} };
      const date = midnightOf(s.text(2).padStart(2, '0') + s.text(3).padStart(2, '0') + s.text(4));
      if (date === undefined) throw s.wrong(2, 'the start of a date');
      return { timeOfDay: s.timeOfDay(1), date, datapoints: {} };
    },
  },
} satisfies Record<string, SentenceType>;
