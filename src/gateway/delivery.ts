import type { Session } from '../net/session';
import { errorCode } from '../os/libc';
import type { Link, Receipt } from '../outputs/output';
import type { Reading } from '../reading/reading';
import { messageOf } from '../log/printable';
import { BatchLimit } from './batch-limit';
import type { Outbox } from './outbox';
import { Suspicion } from './suspicion';

class Message implements Receipt {
  count = 0;
  mark = 0;
  accepted = false;
  refusal: string | undefined;
  /** Upstream has taken something sent after this, so its refusal is about the message. */
  proven = false;

  constructor(
    readonly readings: readonly Reading[],
    readonly from: number,
  ) {}

  accept(): void {
    this.accepted = true;
  }

  refuse(reason: string, certain = false): void {
    this.refusal = reason;
    this.proven ||= certain;
  }
}

export interface Outcomes {
  sent(count: number): void;
  setAside(reading: Reading, reason: string): void;
  /** The link works, so a retry need not wait long. */
  alive(): void;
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
/** After this many readings in a row have been set aside, only an accepted reading proves that upstream works. */
const MOST_SET_ASIDE_IN_A_ROW = 100;

/** Moves one output's readings from its outbox to its link, and its cursor after upstream's answers. */
export class Delivery {
  private current: { link: Link; session: Session; probeTaken: boolean } | undefined;
  /** Messages in order of sending, from the oldest that is not settled. */
  private flight: Message[] = [];
  private readingsInFlight = 0;
  private readonly limit = new BatchLimit();
  private readonly suspicion = new Suspicion();
  private setAsideInARow = 0;
  private probing = false;
  private stopFilling: (() => void) | undefined;
  private resuming = false;
  private onIdle: (() => void) | undefined;

  constructor(
    private readonly outbox: Outbox,
    private readonly outcomes: Outcomes,
  ) {}

  async begin(link: Link, session: Session): Promise<void> {
    const { suspicion } = this;
    let taken = false;
    for (let probes = suspicion.careful ? suspicion.strikes + 1 : 0; probes > 0 && !session.scope.closed; probes--) {
      await session.scope.sleep(suspicion.strikes * PROBE_GAP_MS);
      taken = await link.probe();
    }
    if (session.scope.closed) return;
    this.current = { link, session, probeTaken: taken };
    this.pump();
  }

  /** The session is over, with a `cause` if it failed. */
  end(cause: unknown): void {
    this.settle();
    if (cause !== undefined) this.blame(cause);
    this.current = this.stopFilling = undefined;
    this.probing = this.resuming = false;
    this.rewind();
    this.onIdle?.();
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
    if (!this.current) return;
    const { link, session } = this.current;
    try {
      this.settle();
      const more = !this.onIdle && this.fill(link, session, partial);
      link.flush();
      if (this.settle() || more) this.resumeSoon(session);
      else if (this.flight.length === 0) this.onIdle?.();
      else if (this.flight[0].refusal !== undefined) this.seekProof(link, session);
    } catch (error) {
      session.fail(error);
    }
  }

  /** Works out whether the oldest message is why the session failed, and if so splits it or sets it aside. */
  private blame(cause: unknown): void {
    const { suspicion, flight } = this;
    const [message] = flight;
    const { careful } = suspicion;
    if (message) suspicion.died(flight[flight.length - 1].mark);
    if (!message || !careful || this.setAsideInARow >= MOST_SET_ASIDE_IN_A_ROW) return suspicion.acquit();
    if (message.refusal !== undefined) message.proven = this.current?.probeTaken ?? false;
    else if (message.count > 1) this.limit.split(message.count);
    else if (!HANG_UPS.includes(errorCode(cause) ?? '')) return suspicion.acquit();
    else if (suspicion.strike(message.mark))
      message.refuse(`upstream hangs up on it every time (${messageOf(cause)})`, true);
    if (message.refusal === undefined || message.proven) this.outcomes.alive();
    this.settle();
  }

  /** Gives true if it stopped only to let other work run. */
  private fill(link: Link, session: Session, partial: boolean): boolean {
    const { outbox, flight } = this;
    const batch = this.limit.within(link.batch);
    const mostMessages = this.suspicion.careful && flight.at(-1)?.refusal === undefined ? 1 : MOST_MESSAGES;
    const mostReadings = Math.max(MOST_MESSAGES, MOST_BATCHES * batch);
    for (let fetches = 0; link.hasRoom && flight.length < mostMessages && this.readingsInFlight < mostReadings;) {
      if (outbox.waiting < batch && outbox.skipped < MOST_SKIPPED) {
        if (fetches++ === FETCHES_A_TURN) return true;
        if (outbox.fetch()) continue;
      }
      if (outbox.waiting === 0) return flight.length === 0 && outbox.skipped > 0;
      if (outbox.waiting < batch && flight.length > 0 && !partial) {
        this.stopFilling ??= session.scope.after(FILL_MS, () => {
          this.stopFilling = undefined;
          this.pump(true);
        });
        break;
      }
      const message = new Message(outbox.readings, outbox.next);
      message.count = link.send(outbox.readings, outbox.next, Math.min(batch, outbox.waiting), message);
      message.mark = outbox.take(message.count);
      this.readingsInFlight += message.count;
      flight.push(message);
    }
    return false;
  }

  /** Moves the cursor past the answered messages at the front. Gives whether there were any. */
  private settle(): boolean {
    const { flight } = this;
    let settled = 0;
    let sent = 0;
    let split = false;
    for (let proof = -1; settled < flight.length && !split;) {
      const message = flight[settled];
      if (message.accepted) {
        sent += message.count;
        this.setAsideInARow = 0;
        this.limit.accept();
      } else {
        if (message.refusal === undefined) break;
        if (proof < settled) proof = flight.findLastIndex(({ accepted }) => accepted);
        if (!message.proven && proof < settled) break;
        if ((split = message.count > 1)) {
          this.limit.split(message.count);
          break;
        }
        this.setAsideInARow++;
        this.limit.culpritFound();
        this.outcomes.setAside(message.readings[message.from], message.refusal);
      }
      this.readingsInFlight -= message.count;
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
    if (split) this.rewind();
    return settled > 0 || split;
  }

  /** The oldest message was refused, and nothing after it has been accepted. Is upstream refusing everything? */
  private seekProof(link: Link, session: Session): void {
    if (this.probing || this.flight.some(({ refusal }) => refusal === undefined)) return;
    const refused = [...this.flight];
    this.probing = true;
    void link.probe().then((taken) => {
      if (session.scope.closed) return;
      this.probing = false;
      const believed = taken ? refused.slice(0, Math.max(0, MOST_SET_ASIDE_IN_A_ROW - this.setAsideInARow)) : [];
      for (const message of believed) message.proven = true;
      const stuck = believed.length === 0 && this.flight.at(-1) === refused.at(-1);
      if (stuck) session.fail(new Error(`upstream takes no readings, so they are kept (${refused[0].refusal})`));
      else this.pump();
    });
  }

  private resumeSoon({ scope }: Session): void {
    if (this.resuming) return;
    this.resuming = true;
    scope.soon(() => {
      this.resuming = false;
      this.pump();
    });
  }

  private rewind(): void {
    this.flight = [];
    this.readingsInFlight = 0;
    this.outbox.rewind();
  }
}
