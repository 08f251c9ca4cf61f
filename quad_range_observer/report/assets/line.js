// One quantity against time.

class Line {
  constructor(times, values, unit, longestStep) {
    this.times = times;
    this.values = values;
    this.decimals = Math.round(-Math.log10(unit));
    // A slow beacon's usual interval is not a gap.
    const steps = times.subarray(1).map((time, i) => time - times[i]).sort();
    this.longestStep = Math.max(longestStep, 4 * (steps[steps.length >> 1] ?? 0));
  }

  // The index of the first sample at or after a time.
  indexAt(time) {
    let low = 0;
    let high = this.times.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.times[middle] < time) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  // The value of the nearest sample, or null if none is within reach.
  nearest(time, reach = this.longestStep / 2) {
    const after = Math.min(this.indexAt(time), this.times.length - 1);
    const i = time - this.times[after - 1] < this.times[after] - time ? after - 1 : after;
    return Math.abs(this.times[i] - time) <= reach ? this.values[i] : null;
  }

  interpolated(time) {
    const i = this.indexAt(time);
    const step = this.times[i] - this.times[i - 1];
    if (!(step <= this.longestStep)) return this.nearest(time);
    const share = (this.times[i] - time) / step;
    return this.values[i] + share * (this.values[i - 1] - this.values[i]);
  }

  // The least and the greatest sample in each of so many spans. A null value marks a gap.
  points(start, end, spans) {
    const { times, values } = this;
    const width = (end - start) / spans;
    const last = Math.min(this.indexAt(end), times.length - 1);
    const x = [];
    const y = [];
    for (let i = Math.max(this.indexAt(start) - 1, 0); i <= last; ) {
      if (x.length && times[i] - times[i - 1] > Math.max(this.longestStep, width)) {
        x.push(times[i]);
        y.push(null);
      }
      let low = i;
      let high = i;
      for (const until = times[i++] + width; i <= last && times[i] < until; i++) {
        if (values[i] < values[low]) low = i;
        if (values[i] > values[high]) high = i;
      }
      for (const kept of new Set([Math.min(low, high), Math.max(low, high)])) {
        x.push(times[kept]);
        y.push(values[kept]);
      }
    }
    return { x, y };
  }
}
