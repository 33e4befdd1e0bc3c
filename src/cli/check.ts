import { checkConfiguration } from '../gateway/configuration';
import type { Action } from './command';

export const check: Action = async ({ config }) => console.log((await checkConfiguration(config)).join('\n'));
