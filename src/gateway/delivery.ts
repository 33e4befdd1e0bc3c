import { messageOf } from '../log/printable';
import type { Cancel } from '../loop/scope';
import { UplinkDown } from '../net/router';
import type { Session } from '../net/session';
import { errorCode } from '../os/libc';
import { type Link, Unavailable } from '../outputs/output';
import type { Reading } from '../reading/reading';
import { BatchLimit } from './batch-limit';
import { Message } from './message';
import type { Outbox } from './outbox';
import { Proof } from './proof';
import { Suspicion } from './suspicion';

interface Outcomes {
  sent(count: number): void;
  setAside(reading: Reading, reason: string): void;
  /** The link works, so a retry need not wait long. */
  alive(): void;
}

interface Connection {
  readonly link: Link;
  readonly session: Session;
  /** It began with proof that upstream takes messages. */
  readonly proven: boolean;
  proving?: boolean;
  resuming?: boolean;
  filling?: Cancel;
}

/** A batch that is not full waits at most this long, and only while another message is on its way. */
const FILL_MS = 50;
/** These bound the memory that unconfirmed messages hold, whatever the link's own window. */
const MOST_MESSAGES = 1024;
const MOST_BATCHES = 8;
const MOST_SKIPPED = 50_000;
const FETCHES_A_TURN = 4;
/** The codes of a session's end that may be an answer to the last message. */
const HANG_UPS = ['ECONNRESET', 'EPIPE'];
const PROBE_GAP_MS = 150;
/** A reading is set aside after this many refusals, each followed by proof that upstream takes other things. */
const REFUSALS = 3;

/** Moves one output's readings from its outbox to its link, and its cursor after upstream's answers. */
export class Delivery {
  private current: Connection | undefined;
  /** Messages in order, from the oldest that is not settled. */
  private flight: Message[] = [];
  private readingsInFlight = 0;
  /** Some message in flight has been refused. No new one goes until that is cleared up. */
  private troubled = false;
  private readonly limit = new BatchLimit();
  private suspicion = new Suspicion();
  private liveOnly = false;
  private readonly proof = new Proof();
  private onIdle: (() => void) | undefined;

  constructor(
    private readonly outbox: Outbox,
    private readonly outcomes: Outcomes,
  ) {}

  /** With `liveOnly`, a backlog is passed over and left for a later session. */
  async begin(link: Link, session: Session, liveOnly: boolean): Promise<void> {
    // What was suspected lies in the other part of the buffer.
    if (liveOnly !== this.liveOnly) [this.suspicion, this.liveOnly] = [new Suspicion(), liveOnly];
    const { suspicion } = this;
    let proven = false;
    for (let probes = suspicion.careful ? suspicion.strikes + 1 : 0; probes > 0; probes--) {
      await session.scope.sleep(suspicion.strikes * PROBE_GAP_MS);
      if (!session.scope.closed) proven = await this.proof.seek(link);
    }
    if (session.scope.closed) return;
    if (liveOnly) this.outbox.overtake();
    this.current = { link, session, proven };
    this.pump();
  }

  /** The session is over, with a `cause` if it failed. */
  end(cause: unknown): void {
    this.settle();
    if (cause !== undefined && !(cause instanceof Unavailable || cause instanceof UplinkDown)) this.blame(cause);
    [this.current, this.flight, this.readingsInFlight, this.troubled] = [undefined, [], 0, false];
    this.outbox.rewind();
    this.onIdle?.();
    this.onIdle = undefined;
  }

  /** Sends no more than there is room for now, and resolves when all that is on its way has been answered. */
  finish(): Promise<void> {
    this.pump(true);
    return new Promise((resolve) => {
      this.onIdle = resolve;
      if (this.flight.length === 0) resolve();
    });
  }

  /** Takes in upstream's answers, and sends what there is room for. */
  pump(partial = false): void {
    const { current } = this;
    if (!current) return;
    try {
      this.settle();
      let more = false;
      if (this.troubled) this.clearUp(current);
      else if (!this.onIdle) more = this.fill(current, partial);
      current.link.flush();
      // A link may answer at once.
      if (this.settle() || more) this.resumeSoon(current);
      else if (this.flight.length === 0) this.onIdle?.();
    } catch (error) {
      current.session.fail(error);
    }
  }

  private readonly onRefusal = (): void => {
    this.troubled = true;
    if (this.current) this.resumeSoon(this.current);
  };

  /** Gives true if it stopped only to let other work run. */
  private fill(current: Connection, partial: boolean): boolean {
    const { outbox, flight } = this;
    const { link, session } = current;
    const batch = this.limit.within(link.batch);
    const mostMessages = this.suspicion.careful && !this.troubled ? 1 : MOST_MESSAGES;
    const mostReadings = Math.max(MOST_MESSAGES, MOST_BATCHES * batch);
    for (let fetches = 0; link.hasRoom && flight.length < mostMessages && this.readingsInFlight < mostReadings;) {
      if (outbox.waiting < batch && outbox.skipped < MOST_SKIPPED) {
        if (fetches++ === FETCHES_A_TURN) return true;
        if (outbox.fetch()) continue;
      }
      if (outbox.waiting === 0) return flight.length === 0 && outbox.skipped > 0;
      if (outbox.waiting < batch && flight.length > 0 && !partial) {
        current.filling ??= session.scope.after(FILL_MS, () => {
          current.filling = undefined;
          this.pump(true);
        });
        break;
      }
      const most = Math.min(batch, outbox.waiting);
      const message = new Message(outbox.readings, outbox.marks, outbox.next, most, this.onRefusal);
      message.state = 'sent';
      message.count = link.send(outbox.readings, outbox.next, most, message);
      outbox.next += message.count;
      this.readingsInFlight += message.count;
      flight.push(message);
    }
    return false;
  }

  /** Moves the cursor past the settled messages at the front. Gives whether there were any. */
  private settle(): boolean {
    const { flight } = this;
    let [settled, sent] = [0, 0];
    for (const { state, readings, from, count, reason } of flight) {
      if (state === 'accepted') {
        sent += count;
        this.proof.accepted(readings[from]);
        this.limit.accept();
      } else if (state === 'condemned') {
        this.proof.setAside();
        this.limit.culpritFound();
        this.outcomes.setAside(readings[from], reason);
      } else break;
      this.readingsInFlight -= count;
      settled++;
    }
    const mark = settled > 0 ? flight[settled - 1].mark : 0;
    if (settled > 0) {
      flight.splice(0, settled);
      this.suspicion.settled(mark);
      this.outcomes.sent(sent);
      this.outcomes.alive();
    }
    if (settled > 0 || flight.length === 0) this.outbox.confirm(mark, flight.length === 0);
    if (flight.length === 0) this.troubled = false;
    return settled > 0;
  }

  /** Works in rounds: send what is unsent, wait for every answer, seek proof, and then judge what was refused. */
  private clearUp(current: Connection): void {
    const { flight } = this;
    const { link, session } = current;
    if (current.proving) return;
    // Halving at once keeps the order, on a link that takes one message at a time.
    for (const message of flight.filter(({ state, certain }) => state === 'refused' && certain)) this.judge(message);
    for (const [index, message] of flight.entries()) {
      if (message.state !== 'unsent' || !link.hasRoom) continue;
      message.state = 'sent';
      const count = link.send(message.readings, message.from, message.count, message);
      if (count < message.count) flight.splice(index + 1, 0, message.cut(count));
    }
    if (flight.some(({ state }) => state === 'sent' || state === 'unsent')) return;
    const refused = flight.filter(({ state }) => state === 'refused');
    if (refused.length === 0) return;
    const accepted = flight.findLast(({ state }) => state === 'accepted');
    if (accepted && !this.proof.hasWitness) this.proof.accepted(accepted.readings[accepted.from]);

    current.proving = true;
    const judge = (proven: boolean): void => {
      current.proving = false;
      if (this.current !== current) return;
      const before = flight.length;
      if (proven) for (const message of refused) this.judge(message);
      // With nothing ever accepted, a later reading is the only proof to be had.
      else if (!this.proof.hasWitness) this.fill(current, true);
      if (!proven && flight.length === before)
        throw new Error(`upstream takes no readings, so they are kept (${refused[0].reason})`);
      this.pump();
    };
    this.proof
      .seek(link)
      .then(judge)
      .catch((error) => session.fail(error));
  }

  /** Upstream refused this message and then took something else. */
  private judge(message: Message): void {
    if (message.count > 1) {
      this.limit.split(message.count);
      this.flight.splice(this.flight.indexOf(message) + 1, 0, message.cut(Math.ceil(message.count / 2)));
      message.refusals = 0;
    }
    message.state = message.refusals >= REFUSALS ? 'condemned' : 'unsent';
  }

  /** Works out whether the oldest message is why the session failed, and if so splits it or sets it aside. */
  private blame(cause: unknown): void {
    const { suspicion, flight } = this;
    const [message] = flight;
    if (!message) return suspicion.diedIdle();
    const { careful } = suspicion;
    suspicion.died(flight[flight.length - 1].mark);
    const refused = message.state === 'refused';
    const hungUp = HANG_UPS.includes(errorCode(cause) ?? '');
    // With no proof to be had at all, one reading is judged without it, or it would block the output for ever.
    const proven = this.current?.proven || (this.proof.untried && !refused);
    if (careful && message.count > 1 && (proven || !refused)) this.limit.split(message.count);
    else if (!careful || !proven || !hungUp) return suspicion.acquit();
    else if (refused) message.refuse(message.reason, true);
    else if (suspicion.strike(message.mark))
      message.refuse(`upstream hangs up on it every time (${messageOf(cause)})`, true);
    this.outcomes.alive();
    this.settle();
  }

  private resumeSoon(current: Connection): void {
    if (current.resuming) return;
    current.resuming = true;
    current.session.scope.soon(() => {
      current.resuming = false;
      this.pump();
    });
  }
}
