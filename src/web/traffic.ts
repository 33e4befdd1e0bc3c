import { download } from './client.js';
import { div, element, field, fill, Notice, offer, paragraph } from './dom.js';
import { partChoices, type Status } from './status.js';

export function showTraffic(view: HTMLElement): (status: Status) => void {
  const [part, when, notice] = [element('select'), element('select'), new Notice()];
  offer(when, [
    ['seconds=10', 'The next 10 seconds'],
    ['seconds=3', 'The next 3 seconds'],
    ['seconds=45', 'The next 45 seconds'],
    ['past=recent', 'What has been kept'],
    ['past=disconnect', 'Before the last lost connection'],
  ]);
  const capture = async (): Promise<string> => {
    notice.tell('Capturing…');
    await download(`tidegate/capture?${when.value}&part=${encodeURIComponent(part.value)}`, 'tidegate.pcapng');
    return 'Saved as tidegate.pcapng.';
  };
  const about =
    'Network and serial traffic, as a file for Wireshark. TLS is shown as plain text, and passwords are masked.';
  const controls = div(
    'row',
    field('Part', part),
    field('When', when),
    notice.button('Download capture', capture, 'primary'),
  );
  fill(view, div('card stack', paragraph('', about), controls, notice.element));
  return (status) => {
    offer(part, [['', 'All'], ...partChoices(status)]);
  };
}
