import { call, download } from './client.js';
import {
  type Child,
  div,
  element,
  field,
  fill,
  heading,
  messageOf,
  Notice,
  paragraph,
  state,
  type Tone,
} from './dom.js';

interface Certificate {
  fingerprint: string;
  subject: string;
  authority: boolean;
  until: string;
  hosts: string[];
}

interface Store {
  own: (Certificate & { name: string; advice?: string })[];
  peers: (Certificate & { shelf: string })[];
  revoked: { fingerprint: string; issuer: string; count: number }[];
}

const PATH = 'tidegate/certificates';
const SHELVES: [shelf: string, title: string, tone: Tone][] = [
  ['unknown', 'Refused, until you decide', 'warn'],
  ['trusted', 'Trusted', 'good'],
  ['rejected', 'Rejected', 'bad'],
];

const encode = async (file: File): Promise<object> => ({
  name: file.name,
  content: btoa(Array.from(new Uint8Array(await file.arrayBuffer()), (byte) => String.fromCharCode(byte)).join('')),
});

const card = ({ subject, authority, until, hosts, fingerprint }: Certificate, mark: Child, ...more: Child[]): Child =>
  div(
    'card stack',
    div(
      '',
      div('row', element('h3', {}, subject), div('push', mark)),
      paragraph(
        'faint',
        `${authority ? 'An authority, valid' : 'Valid'} until ${until}. ${hosts.length > 0 ? `For ${hosts.join(', ')}.` : ''}`,
      ),
      paragraph('mono', fingerprint),
    ),
    ...more,
  );

const group = (title: string, cards: Child[]): Child[] =>
  cards.length > 0 ? [heading(title), div('stack', ...cards)] : [];

export function showCertificates(view: HTMLElement): void {
  const [notice, list] = [new Notice(), div('')];
  const change = async (path: string, method: string, body?: object): Promise<string> => {
    const { message } = await call(PATH + path, { method, body });
    await draw();
    return message;
  };
  const remove = (id: string, question: string): HTMLElement =>
    notice.button('Remove', async () => (confirm(question) ? change(`/${id}`, 'DELETE') : ''));
  const move = (text: string, id: string): HTMLElement =>
    notice.button(text, () => change(`/${id}/${text.toLowerCase()}`, 'POST'), text === 'Trust' ? 'primary' : '');

  async function draw(): Promise<void> {
    const { own, peers, revoked } = await call<Store>(PATH, { quiet: true });
    const shelves = SHELVES.flatMap(([shelf, title, tone]) =>
      group(
        title,
        peers
          .filter((it) => it.shelf === shelf)
          .map((it) => {
            const moves = [
              shelf !== 'trusted' && move('Trust', it.fingerprint),
              shelf !== 'rejected' && move('Reject', it.fingerprint),
            ];
            return card(
              it,
              state(shelf, tone),
              div('row', ...moves, remove(it.fingerprint, `Remove "${it.subject}"?`)),
            );
          }),
      ),
    );
    const ours = own.map((it) => {
      const id = encodeURIComponent(it.name);
      const save = notice.button('Download', () => download(`${PATH}/${id}`, `${it.name}.pem`));
      const gone = remove(id, `Remove "${it.name}" and its key? Peers must then trust a new one.`);
      return card(it, state(it.name), it.advice && paragraph('toned warn', it.advice), div('row', save, gone));
    });
    const lists = revoked.map(({ fingerprint, issuer, count }) =>
      div('card row', `${count} certificates of ${issuer}`, div('push', remove(fingerprint, 'Remove this list?'))),
    );
    const all = [...shelves, ...group("This gateway's own", ours), ...group('Revocation lists', lists)];
    fill(list, ...all, all.length === 0 && paragraph('faint', 'The store is empty.'));
  }

  const files = element('input', { type: 'file', multiple: true });
  const password = element('input', { type: 'password', autocomplete: 'off' });
  const name = element('input', { placeholder: 'gateway' });
  const upload = async (): Promise<string> => {
    if (!files.files?.length) throw new Error('Choose a file first.');
    const body = {
      files: await Promise.all(Array.from(files.files, encode)),
      password: password.value,
      name: name.value,
    };
    const message = await change('', 'POST', body);
    files.value = password.value = name.value = '';
    return message;
  };
  const about =
    "An imported certificate is trusted. With its key, it becomes this gateway's own. PEM, DER, PKCS #12 and revocation lists are read.";
  const form = div(
    'row',
    field('Files', files),
    field('Their password, if locked', password),
    field('Name, with a key', name),
    notice.button('Import', upload, 'primary'),
  );
  fill(view, div('stack', div('card stack', paragraph('', about), form), notice.element, list));
  draw().catch((error) => notice.tell(messageOf(error), 'bad'));
}
