import { describePorts } from '../console/machine';
import { printable } from '../log/printable';
import { print } from './destination';
import type { Action } from './command';

export const ports: Action = () => print(`${describePorts().map(printable).join('\n')}\n`);
