import { statfsSync } from 'node:fs';
import { freemem, loadavg, totalmem, uptime } from 'node:os';
import { duration, path } from '../config/types';
import { namesIn } from '../os/files';
import { readSystemFile } from '../os/kernel';
import { Reading } from '../reading/reading';
import { defineSource } from './source';

const THERMAL = '/sys/class/thermal';

const percent = (part: number, whole: number): number => Math.round((1000 * part) / whole) / 10;

/** The processor's sensor if one is named so, or else the first. */
function findThermometer(): string | undefined {
  const zones = namesIn(THERMAL).filter((name) => name.startsWith('thermal_zone'));
  const zone =
    zones.find((name) => /cpu|soc|pkg/i.test(readSystemFile(`${THERMAL}/${name}/type`) ?? '')) ?? zones.at(0);
  return zone && `${THERMAL}/${zone}/temp`;
}

export const system = defineSource({
  summary: "Reports this machine's load, memory, disk and, where it has a sensor, temperature.",
  options: {
    every: duration('Time between readings', { min: '10ms' }).default('10s'),
    disk: path('A path on the file system to report').default('/'),
  },
  start({ every, disk }, intake, { scope }) {
    const thermometer = findThermometer();
    const sample = (): void => {
      const { blocks, bfree, bavail, bsize } = statfsSync(disk);
      const datapoints = new Map([
        ['load', Math.round(loadavg()[0] * 100) / 100],
        ['memoryUsedPercent', percent(totalmem() - freemem(), totalmem())],
        ['memoryFreeBytes', freemem()],
        ['diskUsedPercent', percent(blocks - bfree, blocks - bfree + bavail)],
        ['diskFreeBytes', bavail * bsize],
        ['uptime', Math.floor(uptime())],
      ]);
      const millidegrees = thermometer && readSystemFile(thermometer);
      if (millidegrees) datapoints.set('temperature', Number(millidegrees) / 1000);
      intake.emit([Reading.of(intake.asset, datapoints, intake.now())]);
    };
    sample();
    scope.every(every, sample);
  },
});
