// Reads what plot_data.py and scripts.py have packed into the page.

async function unzip(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function loadLibrary(base64) {
  const script = document.createElement("script");
  script.textContent = new TextDecoder().decode(await unzip(base64));
  document.head.append(script);
}

async function unpackLines(run) {
  const bytes = await unzip(run.samples);
  let offset = 0;

  function column(count, width, unit) {
    const values = new Float64Array(count);
    for (let i = 0, sum = 0; i < count; i++) {
      let folded = 0;
      for (let byte = width - 1; byte >= 0; byte--) {
        folded = 256 * folded + bytes[offset + byte * count + i];
      }
      sum += folded % 2 ? -(folded + 1) / 2 : folded / 2;
      values[i] = sum / Math.round(1 / unit);
    }
    offset += count * width;
    return values;
  }

  const lines = {};
  for (const { name, count, widths, unit, span } of run.lines) {
    const times = column(count, widths[0], run.tick);
    const values = column(count, widths[1], unit);
    lines[name] = new Line(times, values, unit, Math.max(run.longestStep, 2.5 * span));
  }
  return lines;
}
