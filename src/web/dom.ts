export type Child = Node | string | false | undefined;
export type Tone = 'good' | 'warn' | 'bad';

const present = (children: readonly Child[]): (Node | string)[] =>
  children.filter((child) => child !== false && child !== undefined);

/** Text only ever becomes text nodes, here and everywhere else. The page's policy refuses any other way. */
export function element<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  properties: string | Partial<HTMLElementTagNameMap[K]> = {},
  ...children: Child[]
): HTMLElementTagNameMap[K] {
  const made = document.createElement(tag);
  Object.assign(made, typeof properties === 'string' ? { className: properties } : properties);
  made.append(...present(children));
  return made;
}

export const fill = (parent: Element, ...children: Child[]): void => parent.replaceChildren(...present(children));
export const div = (classes: string, ...children: Child[]): HTMLElement => element('div', classes, ...children);
export const paragraph = (classes: string, ...children: Child[]): HTMLElement => element('p', classes, ...children);
export const heading = (text: string): HTMLElement => element('h2', {}, text);
export const field = (name: string, input: HTMLElement): HTMLElement => element('label', {}, name, input);
export const state = (text: string, tone?: Tone): HTMLElement => element('span', `state ${tone ?? ''}`, text);

export function table(heads: readonly string[], rows: readonly Child[][], classes = ''): HTMLElement {
  const cell = (child: Child, at: number): HTMLElement => {
    const made = element('td', {}, child);
    made.dataset.head = heads[at];
    return made;
  };
  const head = element('thead', {}, element('tr', {}, ...heads.map((text) => element('th', {}, text))));
  const body = element('tbody', {}, ...rows.map((row) => element('tr', {}, ...row.map(cell))));
  return div('card', element('table', classes, head, body));
}

/** Keeps what was chosen, and an open list, where it can. */
export function offer(select: HTMLSelectElement, choices: readonly (readonly [value: string, text: string])[]): void {
  const { value, options } = select;
  if (options.length === choices.length && choices.every(([its], at) => options[at].value === its)) return;
  fill(select, ...choices.map(([its, text]) => element('option', { value: its, selected: its === value }, text)));
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** Where the outcome of an action is told. */
export class Notice {
  readonly element = element('p', { className: 'note', role: 'status' });

  tell(text: string, tone?: Tone): void {
    this.element.className = `note ${tone ?? ''}`;
    this.element.textContent = text;
  }

  /** A button that is off while its work goes on, and tells here how that ended. */
  button(text: string, work: () => Promise<string | void>, classes = ''): HTMLButtonElement {
    const button = element('button', { className: classes, type: 'button' }, text);
    button.onclick = async () => {
      button.disabled = true;
      this.tell('');
      try {
        this.tell((await work()) ?? '', 'good');
      } catch (error) {
        this.tell(messageOf(error), 'bad');
      }
      button.disabled = false;
    };
    return button;
  }
}
