// The span of time and the moment that all plots share, and what is known of the run there.

const SHORTEST_VIEW_S = 0.05;

class View {
  constructor(run) {
    this.duration = run.duration;
    this.start = 0;
    this.end = run.duration;
    this.moment = run.duration;
    this.fitAll = false;
    this.stretches = run.stretches.map(([start, end, kind, reason]) => ({ start, end, kind, reason }));
    // Just after the first trusted estimate, the others are still settling.
    const first = run.firstTrusted ?? 0.2 * run.duration;
    this.settled = first + Math.min(2, 0.1 * (run.duration - first));
    this.listeners = { span: [], moment: [] };
    this.pending = new Set();
  }

  get width() {
    return this.end - this.start;
  }

  get isWhole() {
    return this.width >= this.duration;
  }

  on(change, listener) {
    this.listeners[change].push(listener);
  }

  // Listeners run once for each frame, however many events arrive.
  announce(change) {
    if (this.pending.has(change)) return;
    this.pending.add(change);
    requestAnimationFrame(() => {
      this.pending.delete(change);
      for (const listener of this.listeners[change]) listener();
    });
  }

  show(start, end) {
    const width = Math.min(Math.max(end - start, SHORTEST_VIEW_S), this.duration);
    this.start = clamp((start + end - width) / 2, 0, this.duration - width);
    this.end = this.start + width;
    this.announce("span");
    const inside = this.start <= this.moment && this.moment <= this.end;
    this.select(inside ? this.moment : this.start + width / 2);
  }

  showAround(time, width) {
    this.show(time - width / 2, time + width / 2);
    this.select(time);
  }

  select(time) {
    this.moment = clamp(time, this.start, this.end);
    this.announce("moment");
  }

  // Undefined where the whole position is trusted and right.
  stretchAt(time) {
    return this.stretches.findLast(
      ({ start, end }) => start <= time && (time < end || end >= this.duration),
    );
  }

  // At least horizontally, which keeps an estimate near enough to fit the axes to.
  isTrusted(time) {
    return !["untrusted", "missing"].includes(this.stretchAt(time)?.kind);
  }

  trustedShare(start, end) {
    let untrusted = 0;
    for (const each of this.stretches) {
      const overlap = Math.min(end, each.end) - Math.max(start, each.start);
      if (each.kind === "untrusted" && overlap > 0) untrusted += overlap;
    }
    return 1 - untrusted / (end - start);
  }

  // The values that an axis must hold. A search can be far off, and would flatten all the rest.
  valuesToFit({ x, y }, start = this.start, end = this.end) {
    const from = (time) => y.filter((value, i) => value !== null && x[i] >= time && x[i] <= end);
    const settled = Math.max(start, this.settled);
    const zoomedOnSearch =
      end - start < this.duration && (end <= settled || this.trustedShare(start, end) < 0.5);
    if (this.fitAll || zoomedOnSearch) return from(start);
    const kept = y.filter(
      (value, i) => value !== null && x[i] >= settled && x[i] <= end && this.isTrusted(x[i]),
    );
    if (this.trustedShare(settled, end) < 0.8) {
      const sorted = from(settled).sort((a, b) => a - b);
      const tail = Math.floor(0.05 * sorted.length);
      return kept.concat(sorted.slice(tail, sorted.length - tail));
    }
    return kept;
  }
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}
