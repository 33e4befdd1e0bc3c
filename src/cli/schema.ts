import { configurationSchema } from '../gateway/schema';
import type { Action } from './command';

export const schema: Action = async () => console.log(JSON.stringify(await configurationSchema(), null, 2));
