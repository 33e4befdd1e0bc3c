import { loadFunction } from '../config/module';
import type { Values } from '../config/option';
import { suggest } from '../config/suggest';
import { boolean, group, integer, name, named, path, size } from '../config/types';
import { prefix } from '../net/options';
import { POLICIES, type Policy } from './policy';

const MOST_UPLINKS = 16;

const fields = {
  interface: name('The network interface, such as `eth0` or `ppp0`').optional(),
  prefix: prefix('Or whichever interface has an address in this range').optional(),
  default: boolean('Preferred to the others').default(false),
  metered: boolean('Bytes on it cost money. By default true if it has an `allowance`').optional(),
  allowance: size('The most that it may carry in a month, both ways', { min: '100kB' }).optional(),
  resetDay: integer('The day on which its month starts, in UTC', { min: 1, max: 28 }).default(1),
};

export type UplinkSettings = Values<typeof fields>;

const uplink = group('An uplink', fields, 'interface').map((values) => {
  if (!values.interface && !values.prefix) throw new Error('needs an "interface" or a "prefix".');
  return values;
});

export const uplinksOption = named('The [ways out](network.md#uplinks), each under a name', uplink, MOST_UPLINKS)
  .map((all) => {
    if ([...all.values()].filter((each) => each.default).length > 1) throw new Error('only one can be the default.');
    return all;
  })
  .default({});

export const policyOption = path(`Chooses among them: ${Object.keys(POLICIES).join(', ')}, or the path of a module`)
  .map((file, node): Policy => {
    const text = node.kind === 'scalar' ? node.text : '';
    if (Object.hasOwn(POLICIES, text)) return POLICIES[text];
    if (/[./]/.test(text)) return loadFunction(file, node) as Policy;
    throw new Error(`unknown policy "${text}". ${suggest(text, Object.keys(POLICIES))}`);
  }, 'text')
  .default('default');
