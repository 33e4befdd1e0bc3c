import { randomBytes } from 'node:crypto';
import { suggest } from '../config/suggest';
import type { Logger } from '../log/logger';
import { messageOf } from '../log/printable';
import type { Scope } from '../loop/scope';
import { Network } from '../net/network';
import type { Router } from '../net/router';
import type { Socket } from '../net/socket';
import type { Surroundings } from '../net/supervisor';
import { errorCode } from '../os/libc';
import { Dialler } from './dialler';
import { loadKey, type OwnKey } from './key';
import { Link, type LinkHost, type LinkTerms } from './link';
import { byPort, checkName, type RemoteAddress } from './name';
import { type EndpointSettings, PUBLIC_KEY } from './options';
import { type Body, decodePacket, encodePacket } from './packet';
import type { PathName } from './pipe';
import { type Party, Relay } from './relay';
import type { Stream } from './stream';

/** A service that peers may reach. */
export interface Offer {
  /** What is behind it. If that changes, its streams end. */
  readonly target: string;
  /** It can also be asked for by these. */
  readonly ports?: readonly number[];
  readonly peers?: readonly string[];
  /** Calls `accept`, or throws the reason for the caller. */
  answer(peer: string, accept: () => Socket): void | Promise<void>;
}

export interface EndpointRole {
  readonly name: string;
  /** Only a gateway has one that lasts across restarts. It answers calls even if it offers nothing. */
  readonly instance?: string;
  readonly router?: () => Router | undefined;
}

export interface LinkStatus {
  readonly peer: string;
  readonly instance: string;
  readonly path: PathName;
  readonly streams: number;
}

/** A stream to one of our services. It has no `stream` until it is accepted. */
interface Served {
  readonly service: string;
  readonly target: string;
  readonly peer: string;
  readonly key: string;
  stream?: Stream;
}

const CALL_MS = 15_000;
/** Callers that have not yet proved their key, and links from one peer. The one heard from longest ago gives way. */
const [MOST_UNPROVED, MOST_FROM_A_PEER] = [8, 16];
const MOST_SERVED = 64;
/** Of handshakes begun, and apart from them of refusals sent. */
const MOST_A_SECOND = 20;

const delisted = (peer: string): Error => new Error(`the key of "${peer}" is no longer listed`);

/** One end of remote access: it calls its listed peers by name, and lets them reach what it offers. */
export class Endpoint implements LinkHost {
  readonly key: OwnKey;
  readonly instance: string;
  readonly relay: Relay;
  readonly log: Logger;
  private offers: ReadonlyMap<string, Offer> = new Map();
  private readonly scope: Scope;
  private readonly net: Network;
  private readonly dialler: Dialler;
  private readonly links = new Map<string, Link>();
  private readonly served = new Set<Served>();
  private spent = { second: 0, handshakes: 0, refusals: 0 };

  constructor(
    around: Surroundings,
    private readonly role: EndpointRole,
    public settings: EndpointSettings,
  ) {
    this.key = loadKey(around.dataDir);
    this.instance = role.instance ?? randomBytes(6).toString('hex');
    this.log = around.log;
    const own = { name: checkName(role.name), instance: this.instance };
    // Scopes close newest first, so links can still say goodbye through the broker.
    this.relay = new Relay(
      { ...around, scope: around.scope.child() },
      own,
      settings,
      role.router ?? (() => undefined),
      {
        received: (from, packet) => this.receive(from, packet),
        connected: () => {
          this.log.info(`online as ${own.name}@${settings.domain}`);
          this.dialler.ringAgain();
          for (const { pipe } of this.links.values()) pipe.relayIsBack();
        },
      },
    );
    this.scope = around.scope.child();
    this.net = new Network(this.scope, around.tap, around.label);
    this.dialler = new Dialler(this.scope, {
      relay: this.relay,
      publicKey: this.key.publicKey,
      addLink: (terms) => this.addLink(terms),
    });
  }

  /** Ends every stream that the new terms would not have let begin. The broker's settings stay as they were. */
  update(settings: EndpointSettings, offers: ReadonlyMap<string, Offer>): void {
    [this.settings, this.offers] = [settings, offers];
    for (const link of this.links.values()) {
      const { peer, key } = link.terms;
      if (settings.peers.get(peer) === key) continue;
      const cause = delisted(peer);
      for (const stream of link.streams.values()) stream.destroy(cause);
      link.destroy(cause);
    }
    for (const { service, target, peer, key, stream } of this.served) {
      // A stream may outlast its link, with bytes still to deliver.
      if (settings.peers.get(peer) !== key) stream?.destroy(delisted(peer));
      else if (!this.allows(peer, service, target)) stream?.destroy(new Error(`"${service}" is no longer offered`));
    }
  }

  async connect(address: RemoteAddress, deadline = CALL_MS): Promise<Socket> {
    const stream = await this.withLink(address, deadline, (link) => link.open(address.service, deadline));
    return this.net.carry(stream, `${address.name}@${address.domain}/${address.service}`, false);
  }

  /** Resolves once a peer has proved that it is online. */
  look(name: string, deadline = CALL_MS): Promise<{ instance: string; services: readonly string[] }> {
    return this.withLink({ name, domain: this.settings.domain }, deadline, async (link) => ({
      instance: link.terms.party.instance,
      services: (await link.greeted).services,
    }));
  }

  status(): LinkStatus[] {
    return [...this.links.values()]
      .filter(({ hello }) => hello)
      .map(({ terms: { peer, party }, pipe, streams }) => ({
        peer,
        instance: party.instance,
        path: pipe.pathName,
        streams: streams.size,
      }));
  }

  /** Closes the links in order. Closing its scope does the rest. Gives whether the peers have all that was sent. */
  async sayGoodbye(linger: number): Promise<boolean> {
    return (await Promise.all(Array.from(this.links.values(), (link) => link.close(linger)))).every(Boolean);
  }

  servicesFor(peer: string): string[] {
    return [...this.offers].filter(([, { peers }]) => peers?.includes(peer) ?? true).map(([service]) => service);
  }

  async called({ terms: { peer, key } }: Link, wanted: string, accept: () => Stream): Promise<void> {
    const services = this.servicesFor(peer);
    const service =
      services.find((each) => each === wanted) ??
      services.find((each) => [each, `:${each}`].some((name) => name.toLowerCase() === wanted.toLowerCase())) ??
      services.find((each) => this.offers.get(each)?.ports?.some((port) => byPort(port) === wanted));
    const offer = this.offers.get(service ?? '');
    if (service === undefined || !offer) {
      this.log.warn(`a peer asked for a service that it is not offered: "${peer}", "${wanted}"`);
      throw new Error(
        `it offers no "${wanted}" to this key. ${services.length > 0 ? suggest(wanted, services) : ''}`.trim(),
      );
    }
    if (this.served.size >= MOST_SERVED) {
      // A service that neither writes nor closes never learns that its caller has gone.
      const oldest = [...this.served].find(({ stream }) => stream?.abandoned);
      if (!oldest) throw new Error(`it serves ${MOST_SERVED} streams already`);
      oldest.stream?.destroy(new Error('its caller has gone, and another needs its place'));
      this.served.delete(oldest);
    }
    const entry: Served = { service, target: offer.target, peer, key };
    this.served.add(entry);
    try {
      await offer.answer(peer, () => {
        if (!this.allows(peer, service, offer.target)) throw new Error(`"${service}" is no longer offered`);
        entry.stream = accept().once('close', () => this.served.delete(entry));
        this.log.info(`"${peer}" opened "${service}"`);
        return this.net.carry(entry.stream, `${peer}@${this.settings.domain}`, true);
      });
    } finally {
      if (!entry.stream) this.served.delete(entry);
    }
  }

  private allows(peer: string, service: string, target: string): boolean {
    return this.servicesFor(peer).includes(service) && this.offers.get(service)?.target === target;
  }

  private async withLink<T>(
    to: Omit<RemoteAddress, 'service'>,
    deadline: number,
    use: (link: Link) => Promise<T>,
  ): Promise<T> {
    const key = keyOf(to, this.settings);
    try {
      return await this.dialler.withLink(to, key, deadline, use);
    } catch (cause) {
      const error = new Error(`cannot reach ${to.name}@${to.domain}: ${messageOf(cause)}`, { cause });
      throw Object.assign(error, { code: errorCode(cause) });
    }
  }

  private addLink(terms: LinkTerms): Link {
    const link = new Link(this.scope, this, terms);
    this.links.set(terms.id, link);
    void link.closed.then((cause) => {
      this.links.delete(terms.id);
      if (!terms.calling && !link.hello) this.log.warn(`a caller failed to prove its key: "${messageOf(cause)}"`);
      else if (errorCode(cause) !== 'ECONNRESET')
        this.log.warn(`the link with "${terms.peer}" ended: ${messageOf(cause)}`);
    });
    return link;
  }

  private receive(from: Party, bytes: Buffer): void {
    const packet = decodePacket(bytes);
    if (!packet || this.scope.closed) return;
    const { link: id, body } = packet;
    const reply = (kind: 'answer' | 'reset' | 'unlisted'): void => this.relay.send(from, encodePacket(id, { kind }));
    const link = this.links.get(id);
    if (link) {
      // A second instance of the name may have answered as well.
      if (link.terms.party.instance !== from.instance)
        return void (body.kind === 'answer' && this.may('refusals') && reply('reset'));
      if (body.kind !== 'call') link.receive(body);
      else if (!link.hello && this.may('handshakes')) reply('answer');
    } else if (body.kind === 'call') this.admit(id, from, body, reply);
    else if (!this.dialler.receive(id, from, body) && body.kind === 'data' && this.may('refusals')) reply('reset');
  }

  private admit(
    id: string,
    from: Party,
    { key }: Extract<Body, { kind: 'call' }>,
    reply: (kind: 'answer' | 'unlisted') => void,
  ): void {
    if (this.role.instance === undefined && this.offers.size === 0) return;
    const { peers } = this.settings;
    const peer = peers.get(from.name) === key ? from.name : [...peers].find(([, listed]) => listed === key)?.[0];
    if (peer === undefined) {
      if (!PUBLIC_KEY.test(key) || !this.may('refusals')) return;
      this.log.warn(`refused a caller whose key is not in "remote.peers": "${from.name}", "${key}"`);
      return reply('unlisted');
    }
    if (!this.may('handshakes')) return;
    this.makeRoom((link) => !link.hello, MOST_UNPROVED - 1);
    const link = this.addLink({ id, calling: false, party: from, peer, key });
    // Only a caller that has proved itself may push out one of that peer's links.
    link.greeted.then(
      () => this.makeRoom(({ hello, terms }) => hello !== undefined && terms.peer === peer, MOST_FROM_A_PEER),
      () => {},
    );
    reply('answer');
  }

  private makeRoom(among: (link: Link) => boolean, most: number): void {
    const links = [...this.links.values()].filter((link) => !link.terms.calling && !link.cause && among(link));
    links.sort((a, b) => b.pipe.heardAt - a.pipe.heardAt);
    for (const link of links.slice(most)) link.destroy(new Error('too many links were open'));
  }

  private may(kind: 'handshakes' | 'refusals'): boolean {
    const second = Math.floor(this.scope.clock.monotonic() / 1000);
    if (second !== this.spent.second) this.spent = { second, handshakes: 0, refusals: 0 };
    return this.spent[kind]++ < MOST_A_SECOND;
  }
}

/** The key that an address is pinned to. Throws if there is none. */
export function keyOf({ name, domain }: Omit<RemoteAddress, 'service'>, settings: EndpointSettings): string {
  if (domain !== settings.domain) throw new Error(`"remote.domain" is ${settings.domain} here, not ${domain}.`);
  const key = settings.peers.get(name);
  if (key !== undefined) return key;
  const advice =
    settings.peers.size > 0
      ? suggest(name, [...settings.peers.keys()])
      : 'Add the key that "tidegate id" prints there.';
  throw new Error(`"remote.peers" has no key for "${name}". ${advice}`);
}
