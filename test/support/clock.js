/** A clock that moves only when told to. */
class ManualClock {
  now = 1000;
  /** The wall clock minus the monotonic one, in milliseconds. */
  offset = Date.UTC(2026, 5, 1) - 1000;
  isSynchronised = true;
  at = Infinity;

  monotonic = () => this.now;
  wall = () => Math.round((this.now + this.offset) * 1000);
  synchronised = () => this.isSynchronised;

  wakeAt(at, wake) {
    [this.at, this.wake] = [at, wake];
  }

  advance(ms) {
    const end = this.now + ms;
    while (this.at <= end) {
      [this.now, this.at] = [Math.max(this.now, this.at), Infinity];
      this.wake();
    }
    this.now = Math.max(this.now, end);
  }
}

module.exports = { ManualClock };
