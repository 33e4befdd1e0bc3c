import type { Values } from '../../config/option';
import { boolean, choice, name, string } from '../../config/types';
import type { Reading } from '../../reading/reading';
import type { Transform } from '../filter';

/** What a checking filter does with its verdict. */
export const verdictOptions = {
  action: choice('Label every reading, label those that fail, rename their asset, or remove them', [
    'label-all',
    'label-failed',
    'rename',
    'remove',
  ]).default('label-failed'),
  statusDatapoint: name('The label, whose value is `pass` or `fail`').default('check'),
  failedAssetPrefix: string('What `rename` puts before the asset name').default('failed_'),
  addReason: boolean('Adds the reason to a reading that fails').default(false),
  reasonDatapoint: name('The datapoint for the reason').default('checkReason'),
};

/** `judge` gives the reason why a reading fails, or undefined if it passes. */
export function actOnVerdict(
  { action, statusDatapoint, failedAssetPrefix, addReason, reasonDatapoint }: Values<typeof verdictOptions>,
  judge: (reading: Reading) => string | undefined,
): Transform {
  return (reading) => {
    const reason = judge(reading);
    if (reason === undefined) return action === 'label-all' ? reading.with(statusDatapoint, 'pass') : reading;
    if (action === 'remove') return undefined;
    const marked =
      action === 'rename' ? reading.renamed(failedAssetPrefix + reading.asset) : reading.with(statusDatapoint, 'fail');
    return addReason ? marked.with(reasonDatapoint, reason) : marked;
  };
}
