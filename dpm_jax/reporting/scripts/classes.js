// Classes: a strip of points for each against numbers, and counts against other classes.

const MOST_STRIPS_IN_CARD = 4;

function drawStrips({ sheet, sizeOf, small }, classes, numbers) {
  const [left, width] = [14, sheet.width - 28];
  const members = grouped(upTo(classes.values.length), (i) => classes.values[i]);
  if (small && members.size > MOST_STRIPS_IN_CARD) {
    sheet.write(`The lowest and highest of ${members.size} classes:`, { fill: GREY });
    const median = (own) => Float64Array.from(own, (i) => numbers.values[i]).sort()[own.length >> 1];
    const ordered = [...members].sort(([, a], [, b]) => median(a) - median(b));
    for (const [code] of ordered.slice(MOST_STRIPS_IN_CARD / 2, -MOST_STRIPS_IN_CARD / 2))
      members.delete(code);
  }
  const height = Math.max(16, Math.min(56, (small ? 165 : 250) / members.size - 22));
  if (!small) sheet.write(`${classes.title}:`, { class: "y-name" });
  const [axis, top] = [sheet.add("g", {}), sheet.top];
  classes.classes.forEach((label, code) => {
    const own = members.get(code);
    if (!own) return;
    const xs = own.map((i) => left + width * numbers.scale.share(numbers.values[i]));
    sheet.write(`${label} (${sizeOf(own.length)})`, { class: "class", fill: GREY });
    const ordered = Float64Array.from(xs).sort();
    const quantile = (share) =>
      (ordered[Math.floor(share * (xs.length - 1))] + ordered[Math.ceil(share * (xs.length - 1))]) / 2;
    const [first, middle, third] = [0.25, 0.5, 0.75].map(quantile);
    const [y, bottom] = [sheet.top, sheet.top + height];
    sheet.add("rect", { x: first, y, width: third - first, height, rx: 3, fill: "#e9f1f7" });
    const heightOf = (i) => y + 4 + (height - 8) * ((i * 0.618034) % 1);
    sheet.node.append(
      ...xs.map((x, i) => dot(x, heightOf(i), numbers.rows[own[i]], (small ? 2 : 1) * numbers.rows.length)),
    );
    sheet.add("line", {
      class: "trend",
      x1: middle,
      x2: middle,
      y1: y,
      y2: bottom,
      stroke: RUST,
      "stroke-width": 2,
    });
    sheet.top = bottom + 4;
  });
  drawXAxis(axis, numbers.scale, { left, top, width, height: sheet.top - top });
  sheet.top += small ? 14 : 20;
  if (!small) sheet.write(`${numbers.title}\u00a0\u2192`, { class: "x-name", "text-anchor": "middle" });
  return "Each box holds the middle half of its class, and its line is the median.";
}

function drawCounts({ sheet, small }, x, y) {
  // Replicates of different classes average to no class.
  const counts = y.classes.map(() => x.classes.map(() => 0));
  x.values.forEach(
    (code, i) => Number.isInteger(code) && Number.isInteger(y.values[i]) && counts[y.values[i]][code]++,
  );
  const most = Math.max(1, ...counts.flat());
  if (!small) sheet.write(`Rows: ${y.title}. Columns: ${x.title}.`);
  drawMatrix(sheet, y.classes, x.classes, [34, small ? 42 : 60], (i, j) => ({
    fill: shade(0.08 + (0.42 * counts[i][j]) / most),
    text: String(counts[i][j]),
  }));
  return "Each cell counts the samples in both classes.";
}
