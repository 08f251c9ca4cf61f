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

  // The value of the nearest sample, and how many seconds away it is.
  nearestSample(time) {
    const after = Math.min(this.indexAt(time), this.times.length - 1);
    const i = time - this.times[after - 1] < this.times[after] - time ? after - 1 : after;
    return { value: this.values[i], away: Math.abs(this.times[i] - time) };
  }

  // Null if no sample is within reach.
  nearest(time) {
    const { value, away } = this.nearestSample(time);
    return away <= this.longestStep / 2 ? value : null;
  }

  valuesBetween(start, end) {
    return this.values.subarray(this.indexAt(start), this.indexAt(end + 1e-9));
  }

  interpolated(time) {
    const i = this.indexAt(time);
    const step = this.times[i] - this.times[i - 1];
    if (!(step <= this.longestStep)) return this.nearest(time);
    const share = (this.times[i] - time) / step;
    return this.values[i] + share * (this.values[i - 1] - this.values[i]);
  }

  // For an angle in degrees: how often it has wrapped around before each sample.
  get wraps() {
    let count = 0;
    this.counted ??= this.values.map((value, i) => (count += Math.abs(value - this.values[i - 1]) > 180));
    return this.counted;
  }

  // The least and the greatest sample in each of so many spans. A null value marks a gap, or
  // where an angle wraps around. Of an angle, the samples of each sign have their own extremes.
  points(start, end, spans, isAngle = false) {
    const { times, values } = this;
    const width = (end - start) / spans;
    const last = Math.min(this.indexAt(end), times.length - 1);
    const x = [];
    const y = [];
    let previous;
    for (let i = Math.max(this.indexAt(start) - 1, 0); i <= last; ) {
      let afterGap = times[i] - times[i - 1] > Math.max(this.longestStep, width);
      const extremes = [];
      for (const until = times[i] + width; i <= last && times[i] <= until; i++) {
        const own = (extremes[Number(isAngle && values[i] < 0)] ??= [i, i]);
        if (values[i] < values[own[0]]) own[0] = i;
        if (values[i] > values[own[1]]) own[1] = i;
      }
      for (const kept of new Set(extremes.flat().sort((a, b) => a - b))) {
        if (x.length && (afterGap || (isAngle && this.wraps[kept] !== this.wraps[previous]))) {
          x.push(times[kept]);
          y.push(null);
        }
        x.push(times[kept]);
        y.push(values[kept]);
        [previous, afterGap] = [kept, false];
      }
    }
    return { x, y };
  }
}
