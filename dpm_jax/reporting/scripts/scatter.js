// One pair's plots: points with a trend, a strip for each class, or counts of two sets of classes.

const LONGEST_AXIS_NAME = 300;

const sizeOf = (count, some) => (some ? `(${whole(count)}\u00a0drawn)` : `(n\u00a0=\u00a0${whole(count)})`);

function dot(x, y, count) {
  return shape("circle", {
    cx: x.toFixed(2),
    cy: y.toFixed(2),
    r: count > 500 ? 1.8 : 2.8,
    fill: BLUE,
    "fill-opacity": 0.45,
  });
}

function axisName(side, scale) {
  const how = scale.straight ? " (log scale, straight near 0)" : side.log ? " (log scale)" : "";
  return `${side.name}${side.unit}${how}`;
}

// With conditions there is a panel for each, on its own scales, as only the shape is compared.
function drawPoints(sheet, points, x, y, sideways, some) {
  const panels = compared
    ? conditions.map((name, place) => ({ name, own: points.filter((point) => point.condition === place) }))
    : [{ own: points }];
  const across = Math.min(panels.length, sheet.width >= 520 && panels.length !== 4 ? 3 : 2);
  const width = sheet.width / across;
  const height = Math.round(Math.min(230, 0.75 * width));
  sheet.write(`\u2191 ${axisName(y, scaleOf(points.map(y.of), y.log))}`, { class: "y-name" });
  for (let first = 0; first < panels.length; first += across) {
    const row = panels.slice(first, first + across);
    const heading = ({ name, own }, i) =>
      sheet.textAt(
        `${middleCut(name, 120)} ${sizeOf(own.length, some)}`,
        i * width + 8,
        sheet.top,
        width - 12,
        { class: "condition", "text-anchor": "middle", "font-weight": "bold" },
      );
    if (compared) sheet.top += Math.max(...row.map(heading));
    row.forEach(({ own }, i) => {
      const scales = [x, y].map((side) => scaleOf(own.map(side.of), side.log));
      const { panel, box } = drawPanel(sheet, ...scales, i * width, width, sheet.top + 4, height);
      const [xs, ys] = [x, y].map((side, k) => own.map((point) => scales[k].share(side.of(point))));
      const place = ([u, v]) => [box.left + box.width * u, box.top + box.height * (1 - v)];
      panel.append(...xs.map((u, k) => dot(...place([u, ys[k]]), own.length)));
      const curve = (sideways ? trend(ys, xs).map((point) => point.reverse()) : trend(xs, ys)).map(place);
      const line = {
        class: "trend",
        fill: "none",
        stroke: ORANGE,
        "stroke-width": 2.2,
        "stroke-linejoin": "round",
      };
      if (curve.length)
        panel.append(
          shape("polyline", { ...line, points: curve.map((point) => point.map(fixed(1))).join(" ") }),
        );
    });
    sheet.top += height + 24;
  }
  sheet.write(`${axisName(x, scaleOf(points.map(x.of), x.log))}\u00a0\u2192`, {
    class: "x-name",
    "text-anchor": "middle",
  });
  return `The trend line is a local average${sideways ? " of the horizontal variable" : ""}.`;
}

function drawStrips(sheet, points, classes, numbers, some) {
  const scale = scaleOf(points.map(numbers.of), numbers.log);
  const [left, width, height] = [14, sheet.width - 28, 34];
  sheet.write(`${classes.name}:`, { class: "y-name" });
  const [axis, top] = [sheet.add("g", {}), sheet.top];
  classes.labels.forEach((label, code) => {
    const xs = points
      .filter((point) => classes.of(point) === code)
      .map((point) => left + width * scale.share(numbers.of(point)));
    if (!xs.length) return;
    sheet.write(`${label} ${sizeOf(xs.length, some)}`, { class: "class", "font-weight": "bold" });
    const ordered = Float64Array.from(xs).sort();
    const quantile = (share) =>
      (ordered[Math.floor(share * (xs.length - 1))] + ordered[Math.ceil(share * (xs.length - 1))]) / 2;
    const [first, middle, third] = [0.25, 0.5, 0.75].map(quantile);
    sheet.add("rect", {
      x: first,
      y: sheet.top,
      width: third - first,
      height,
      fill: "#eef3f8",
      stroke: "#9aa5b1",
    });
    sheet.node.append(
      ...xs.map((x, i) => dot(x, sheet.top + 4 + (height - 8) * ((i * 0.618034) % 1), points.length)),
    );
    sheet.add("line", {
      class: "trend",
      x1: middle,
      x2: middle,
      y1: sheet.top,
      y2: sheet.top + height,
      stroke: ORANGE,
      "stroke-width": 2.2,
    });
    sheet.top += height + 4;
  });
  drawXAxis(axis, scale, { left, top, width, height: sheet.top - top });
  sheet.top += 20;
  sheet.write(`${axisName(numbers, scale)}\u00a0\u2192`, { class: "x-name", "text-anchor": "middle" });
  return "Each box holds the middle half of its class, and its line is the median.";
}

function drawCounts(sheet, points, x, y) {
  const counts = y.labels.map(() => x.labels.map(() => 0));
  for (const point of points) counts[y.of(point)][x.of(point)]++;
  const most = Math.max(1, ...counts.flat());
  sheet.write(`Rows: ${y.name}. Columns: ${x.name}.`);
  drawMatrix(sheet, y.labels, x.labels, [34, 60], (i, j) => ({
    fill: shade((0.45 * counts[i][j]) / most),
    text: String(counts[i][j]),
  }));
  return "Each cell counts the samples in both classes.";
}

const classesOf = (pair) => drawnOf(pair).map((variable) => stores.get(variable).classes);

// `kind` is "raw" or "tested". A saved plot must explain itself, so its title and n are in it.
function pairPlot(pair, kind, width) {
  const lag = number("lag", pair);
  const [x, y] = ["x", "y"].map((axis, k) => {
    const labels = classesOf(pair)[k];
    const shift = k && lag ? `, ${counted(Math.abs(lag), "step")} ${lag > 0 ? "later" : "earlier"}` : "";
    return {
      labels,
      name: middleCut(names[drawnOf(pair)[k]], LONGEST_AXIS_NAME) + shift,
      unit: kind === "tested" ? " (percentile)" : "",
      log: kind === "raw" && Boolean(view[`log${axis}`]),
      of: (point) => point[axis][labels ? "raw" : kind],
    };
  });
  // Replicates of different classes average to no class.
  const quick = kind === "tested" && word("view", pair) === "innovations" && data.values.innovations.length;
  const points = pointsOf(pair, quick ? "innovations" : "tested").filter((point) =>
    [x, y].every((side) => !side.labels || Number.isInteger(side.of(point))),
  );
  const title =
    kind === "raw"
      ? `Raw values${data.averaged ? ", replicates averaged" : ""}`
      : quick
        ? "What neighbouring samples do not predict, as percentiles"
        : `${data.adjusted ? `Adjusted for ${data.adjustedFor}` : "The same values"}, as percentiles`;
  const some =
    data.values.sampled && points.length === data.values.mostRows && number("n", pair) > points.length;
  const size = some
    ? `${data.values.places ? "the first" : "a random"} ${whole(points.length)} of n = ${whole(number("n", pair))}`
    : `n = ${whole(points.length)}`;
  const sheet = new Sheet(width, `${y.name} against ${x.name}. ${title}, ${size}.`);
  sheet.write(`${title}; ${size}`, { class: "title", "font-weight": "bold" });
  let caption;
  if (x.labels && y.labels) caption = drawCounts(sheet, points, x, y);
  else if (x.labels || y.labels) caption = drawStrips(sheet, points, ...(x.labels ? [x, y] : [y, x]), some);
  else caption = drawPoints(sheet, points, x, y, word("form", pair).startsWith("x "), some);
  sheet.write(caption, { fill: GREY });
  return sheet.finished();
}
