import type { Value } from '../../reading/value';

type Convert = (text: string) => Value;

/** A device gives `---` for what it does not know, such as the charge of a battery that was never full. */
const dividedBy =
  (divisor: number): Convert =>
  (text) =>
    /^([-+]?\d{1,15}|0x[\da-f]{1,8})$/i.test(text) ? Number(text) / divisor : NaN;

const whole = dividedBy(1);

/** Older firmware writes On and Off. */
const onOff: Convert = (text) => (/^(on|off)$/i.test(text) ? text.length === 2 : NaN);

/** The fields of Victron's "VE.Direct Protocol", by how each becomes a plain unit. */
const KINDS: readonly (readonly [labels: string, convert: Convert])[] = [
  // mV, mA and mAh
  ['V V2 V3 VS VM VPV H7 H8 H15 H16 I I2 I3 IL CE H1 H2 H3 H6', dividedBy(1000)],
  // 0.01 kWh and 0.01 V
  ['H17 H18 H19 H20 H22 AC_OUT_V DC_IN_V', dividedBy(100)],
  // Per mille and 0.1 A
  ['SOC DM AC_OUT_I DC_IN_I', dividedBy(10)],
  ['P PPV H21 H23 DC_IN_P AC_OUT_S T H4 H5 H9 H10 H11 H12 H13 H14 HSDS', whole],
  ['AR OR ERR CS MODE WARN MPPT MON CAP_BLE', whole],
  // The time to go is endless while the battery is not being drained.
  ['TTG', (text) => (text === '-1' ? NaN : whole(text))],
  ['ALARM RELAY LOAD', onOff],
  // These only look like numbers: firmware 0308 is version 3.08.
  ['PID SER# FW FWE BMV', (text) => text],
];

const CONVERTERS = new Map(KINDS.flatMap(([labels, convert]) => labels.split(' ').map((label) => [label, convert])));

export const isKnown = (label: string): boolean => CONVERTERS.has(label.toUpperCase());

export function valueOf(label: string, text: string): Value {
  const convert = CONVERTERS.get(label.toUpperCase());
  if (convert) return convert(text);
  if (/^(0|-?[1-9]\d{0,9}|---)$/.test(text)) return whole(text);
  return /^(on|off)$/i.test(text) ? onOff(text) : text;
}
