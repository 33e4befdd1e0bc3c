import { readDataDir } from '../gateway/access';
import { loadKey } from '../remote/key';
import type { Action } from './command';

export const id: Action = ({ config }) => Promise.resolve(console.log(loadKey(readDataDir(config)).publicKey));
