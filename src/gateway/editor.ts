import { createHmac, randomBytes } from 'node:crypto';
import { LARGEST_FILE } from '../config/file';
import { ConfigError } from '../config/node';
import { childOf } from '../config/option';
import { Redaction } from '../config/redaction';
import { suggest } from '../config/suggest';
import { decodeText } from '../config/text';
import { FilterChain } from '../filters/chain';
import type { Reading } from '../reading/reading';
import { weighAll } from '../reading/value';
import { ConfigFile } from './config-file';
import { type Configuration, readConfiguration } from './configuration';
import type { Gateway } from './gateway';

/** The file is no longer the one that was edited. */
export class Conflict extends Error {}

export interface Trial {
  readonly before: readonly Reading[];
  readonly after: readonly Reading[];
  /** Why readings went. */
  readonly losses: readonly string[];
}

const [MOST_TRIED, MOST_RESULTS] = [100, 1000];
/** Leaves room for the line that a stand-in file ends with. */
const LARGEST_TEXT = LARGEST_FILE - 1024;
/** A plain hash of the text would let its secrets be guessed. */
const KEY = randomBytes(32);
const versionOf = (text: string): string => createHmac('sha256', KEY).update(text).digest('base64url');
let lastSaved: string | undefined;

/** Shows, checks and saves the text of a running gateway's configuration, and never gives a secret out. */
export class Editor {
  readonly version: string;
  private readonly redaction: Redaction;

  constructor(
    private readonly gateway: Gateway,
    private readonly file: ConfigFile,
  ) {
    this.version = versionOf(file.text);
    const fromPage = file.editedIn !== undefined || this.version === lastSaved;
    this.redaction = new Redaction(file.text, gateway.configuration.root, fromPage);
  }

  get text(): string {
    return this.redaction.text;
  }

  /** Rejects with a ConfigError. */
  async check(edited: string): Promise<Configuration> {
    return (await this.read(edited)).configuration;
  }

  /** What a part's filters, as edited, make of its latest readings. `label` is as `sources.meter`. */
  async preview(edited: string, label: string): Promise<Trial> {
    const { sources, outputs } = await this.check(edited);
    const parts = new Map([
      ...sources.map((part) => [`sources.${part.name}`, part] as const),
      ...outputs.map((part) => [`outputs.${part.name}`, part] as const),
    ] as [string, (typeof sources | typeof outputs)[number]][]);
    const part = parts.get(label);
    if (!part) throw new ConfigError(`there is no part "${label}". ${suggest(label, [...parts.keys()])}`);
    const before = label.startsWith('sources.') ? this.latestOf(part.name) : this.latest();
    const losses = new Map<string, number>();
    const lose = (reason: string): void => void losses.set(reason, (losses.get(reason) ?? 0) + 1);
    const chain = new FilterChain(part.steps, {
      dropped: (type) => lose(`dropped by the ${type} filter`),
      failed: lose,
    });
    const after: Reading[] = [];
    for (const reading of before) if (after.length < MOST_RESULTS) chain.take(reading, after);
    chain.expire(Infinity, after);
    return {
      before,
      after: after.slice(0, MOST_RESULTS),
      losses: Array.from(losses, ([reason, count]) => `${count} × ${reason}`),
    };
  }

  /** Writes it if it is valid. A reload is still to come, and `restartsApi` tells whether that will close the API. */
  async save(edited: string, version: string): Promise<{ savedIn: string; restartsApi: boolean }> {
    if (version !== this.version)
      throw new Conflict('the configuration has changed since it was opened. Copy your changes, and reload it.');
    const { text, configuration } = await this.read(edited);
    const now = new ConfigFile(this.file.path);
    if (now.text !== this.file.text)
      throw new Conflict(`${now.path} has changed, and is not what is running. Reload it, and edit that.`);
    // As the fronts compare it: a certificate that has been renewed on disk counts, and a new spelling does not.
    const apiOf = ({ api }: Configuration): string => JSON.stringify(api);
    const savedIn = now.save(text);
    lastSaved = versionOf(text);
    return { savedIn, restartsApi: apiOf(configuration) !== apiOf(this.gateway.configuration) };
  }

  private async read(edited: string): Promise<{ text: string; configuration: Configuration }> {
    const { path } = this.file;
    const refuse = (problem: string): ConfigError => ConfigError.at({ file: path, line: 0, path: '' }, problem);
    // The text must read the same from the file as it does here.
    if (/(?![\t\n\r])\p{Cc}|\p{Cs}/u.test(edited)) throw refuse('it has a control character.');
    const text = this.redaction.restore(decodeText(Buffer.from(edited)), path);
    if (Buffer.byteLength(text) > LARGEST_TEXT) throw refuse('it is too large.');
    const root = this.file.parseEdited(text);
    const configuration = await readConfiguration(root);
    if (configuration.dataDir !== this.gateway.configuration.dataDir)
      throw ConfigError.at(childOf(root, 'dataDir'), 'cannot be changed while the gateway runs.');
    return { text, configuration };
  }

  private latestOf(source: string): readonly Reading[] {
    const running = this.gateway.configuration.sources.some(({ name }) => name === source);
    return running ? [...this.gateway.live.recent(source).readings] : [];
  }

  private latest(): Reading[] {
    const history = this.gateway.history();
    const readings: Reading[] = [];
    let weight = 0;
    for (let at = Math.max(history.first, history.head - MOST_TRIED); at < history.head && weight < LARGEST_FILE;) {
      const span = history.read(at);
      if (!span?.readings.length) break;
      readings.push(...span.readings);
      weight += span.readings.reduce((sum, { values }) => sum + weighAll(values), 0);
      at = span.position + span.readings.length;
    }
    return readings;
  }
}
