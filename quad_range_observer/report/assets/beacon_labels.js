// The beacons' names on the map, placed so that none covers another.

const LABEL = { height: 15, characters: 22, pixelsPerCharacter: 7.5 };

// Beacons at one spot share a label. A label takes the first free place beside its beacon.
function beaconLabels(beacons, toPixels, [width, height]) {
  const spots = [];
  for (const beacon of beacons) {
    const [left, top] = toPixels(beacon);
    if (left < 0 || left > width || top < 0 || top > height) continue;
    const same = spots.find((spot) => Math.hypot(spot.left - left, spot.top - top) < 10);
    if (same) same.names.push(beacon.name);
    else spots.push({ ...beacon, left, top, names: [beacon.name] });
  }
  const taken = spots.map(({ left, top }) => [left - 5, top - 5, left + 5, top + 5]);
  const isFree = ([left, top, right, bottom]) =>
    left >= 0 && top >= 0 && right <= width && bottom <= height &&
    taken.every((box) => right < box[0] || bottom < box[1] || left > box[2] || top > box[3]);
  return spots.flatMap(({ x, y, left, top, names }) => {
    const text = shortened(names);
    const [across, up] = [(text.length * LABEL.pixelsPerCharacter + 4) / 2, LABEL.height / 2];
    const beside = across + 7;
    const overAndUnder = [0, across, -across].flatMap((xshift) => [[xshift, -16], [xshift, 16]]);
    for (const [xshift, down] of [[beside, 0], [-beside, 0], ...overAndUnder]) {
      const box = [left + xshift - across, top + down - up, left + xshift + across, top + down + up];
      if (!isFree(box)) continue;
      taken.push(box);
      const look = { font: { color: COLOURS.blue, size: 12 }, bgcolor: "#ffffffc0", borderpad: 0 };
      return [{ x, y, xshift, yshift: -down, text: plainText(text), showarrow: false, ...look }];
    }
    return [];
  });
}

function shortened(names) {
  const text = names.join(", ");
  if (text.length <= LABEL.characters) return text;
  const more = names.length > 1 ? ` +${names.length - 1}` : "";
  const room = LABEL.characters - more.length;
  return (names[0].length > room ? `${names[0].slice(0, room - 1)}…` : names[0]) + more;
}
