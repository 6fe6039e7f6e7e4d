// Scales, axes and grids.

function linearTicks(low, high, most) {
  const rough = high / most - low / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((times) => times * power >= rough);
  const largest = Math.max(Math.abs(low), Math.abs(high));
  const places = -Math.floor(Math.log10(step) + 1e-9);
  const digits = Math.floor(Math.log10(largest)) + places;
  const plain = largest < 1e21 && places < 20 && (digits > 5 || (largest < 1e6 && largest > 1e-3));
  const label = (value) =>
    plain || !value
      ? fixed(plain ? Math.max(0, places) : 0)(value)
      : value.toExponential(Math.min(15, Math.max(0, digits))).replace("e+", "e");
  const values = upTo(most + 1).map((i) => (Math.ceil(low / step) + i) * step);
  return values.filter((value) => value <= high).map((value) => ({ value, label: label(value) }));
}

// A log scale with zeros or negative values is straight up to the smallest size that occurs.
function scaleOf(values, log) {
  const sizes = values.filter(Boolean).map(Math.abs);
  const least = sizes.length ? Math.min(...sizes) : 1;
  const straight = log && values.some((value) => value <= 0);
  const bent = !log ? (value) => value : straight ? (value) => Math.asinh(value / least) : Math.log10;
  const [smallest, largest] = values.length ? [Math.min(...values), Math.max(...values)] : [1, 1];
  const margin = bent(largest) / 25 - bent(smallest) / 25 || Math.abs(bent(largest)) / 10 || 1;
  const [low, high] = [bent(smallest) - margin, bent(largest) + margin];
  const share = (value) => (bent(value) / 2 - low / 2) / (high / 2 - low / 2);

  function ticks(length, room) {
    const inside = ({ value }) => share(value) >= 0 && share(value) <= 1;
    const label = (value) =>
      !value || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e5)
        ? String(value)
        : value.toExponential(0).replace("e+", "e");
    let found = [];
    for (const digits of log ? [[1], [1, 2, 5]] : []) {
      const powers = upTo(617).flatMap((i) => digits.map((digit) => Number(`${digit}e${i - 308}`)));
      const usable = powers.filter((value) => !straight || value >= least);
      const values = straight ? [...usable.map((value) => -value).reverse(), 0, ...usable] : usable;
      if (found.length < 3) found = values.map((value) => ({ value, label: label(value) })).filter(inside);
    }
    if (found.length < 2) {
      const range =
        log && smallest < largest
          ? [smallest, largest]
          : log
            ? [smallest - least, largest + least]
            : [low, high];
      found = linearTicks(...range, Math.max(3, Math.min(8, Math.floor(length / 40)))).filter(inside);
    }
    const apart = Math.max(0, ...found.map(({ label }) => room(label))) / length;
    for (let every = 1; ; every++) {
      const zero = Math.max(
        0,
        found.findIndex(({ value }) => value === 0),
      );
      const some = found.filter((_, i) => (i - zero) % every === 0);
      if (some.every(({ value }, i) => !i || share(value) - share(some[i - 1].value) >= apart)) return some;
    }
  }
  return { share, ticks, straight };
}

const PERCENTILES = {
  share: (value) => (value + 3) / 106,
  ticks: (length) =>
    (length > 200 ? [0, 25, 50, 75, 100] : [0, 50, 100]).map((value) => ({ value, label: String(value) })),
};

function drawXAxis(parent, scale, { left, top, width, height }) {
  for (const { value, label } of scale.ticks(width, (text) => widthOf(text, 11) + 10)) {
    const x = left + width * scale.share(value);
    parent.append(shape("line", { x1: x, x2: x, y1: top, y2: top + height, stroke: FAINT }));
    if (x + widthOf(label, 11) / 2 > left + width + 12 || x < widthOf(label, 11) / 2) continue;
    parent.append(
      shape(
        "text",
        { class: "x-tick", x, y: top + height + 14, "text-anchor": "middle", "font-size": 11, fill: GREY },
        label,
      ),
    );
  }
}

// The axes of a panel within this room. Returns the group to draw in, the plotting area, and
// the place in it of two shares of the scales.
function drawPanel(sheet, xScale, yScale, left, width, top, height) {
  const ticks = yScale.ticks(height, () => 20);
  const margin = Math.max(14, ...ticks.map(({ label }) => widthOf(label, 11))) + 8;
  const box = { left: left + margin, top, width: width - margin - 12, height };
  const panel = sheet.add("g", { class: "panel" });
  for (const { value, label } of ticks) {
    const y = top + height * (1 - yScale.share(value));
    panel.append(shape("line", { x1: box.left, x2: box.left + box.width, y1: y, y2: y, stroke: FAINT }));
    panel.append(
      shape(
        "text",
        { class: "y-tick", x: box.left - 5, y, dy: 4, "text-anchor": "end", "font-size": 11, fill: GREY },
        label,
      ),
    );
  }
  drawXAxis(panel, xScale, box);
  panel.append(
    shape("path", { d: `M${box.left} ${top}v${height}h${box.width}`, fill: "none", stroke: "#a9b3bd" }),
  );
  const place = (u, v) => [box.left + box.width * u, top + height * (1 - v)];
  return { panel, box, place };
}

const shade = (share) =>
  `rgb(${[12, 62, 102].map((full, i) => Math.round(255 + (full - 255) * Math.min(1, Math.max(0, share)) ** [1.1, 1.35, 1.8][i]))})`;

// A grid with named rows and columns. `cellAt` gives a cell's attributes, and any text or title.
function drawMatrix(sheet, rowNames, columnNames, side, cellAt) {
  const [down, along] = [rowNames, columnNames].map((texts) =>
    distinctLabels(texts, sheet.width > 700 ? 44 : 32),
  );
  const [left, below] = [down, along].map(
    (labels) => Math.max(...labels.map((label) => widthOf(label, 11))) + 8,
  );
  const size = Math.max(side[0], Math.min(side[1], Math.floor((sheet.width - left - 4) / along.length)));
  const [top, bottom] = [sheet.top, sheet.top + size * down.length];
  const label = (kind, text, name, attributes) =>
    sheet.add(
      "g",
      {},
      shape("title", {}, name),
      shape("text", { class: kind, "text-anchor": "end", "font-size": 11, dy: 4, ...attributes }, text),
    );
  down.forEach((text, i) => label("y-tick", text, rowNames[i], { x: left - 4, y: top + size * (i + 0.5) }));
  along.forEach((text, j) =>
    label("x-tick", text, columnNames[j], {
      transform: `translate(${left + size * (j + 0.5)} ${bottom + 4}) rotate(-90)`,
    }),
  );
  for (const i of down.keys()) {
    for (const j of along.keys()) {
      const { text, title, ...attributes } = cellAt(i, j);
      const [x, y] = [left + size * j, top + size * i];
      const cell = sheet.add("rect", {
        x,
        y,
        width: size,
        height: size,
        stroke: "white",
        "stroke-width": 0.5,
        ...attributes,
      });
      if (title) cell.append(shape("title", {}, title));
      if (text)
        sheet.add(
          "text",
          { class: "count", x: x + size / 2, y: y + size / 2 + 4, "text-anchor": "middle" },
          text,
        );
    }
  }
  sheet.width = Math.max(sheet.width, Math.ceil(left + size * along.length + 4));
  sheet.top = bottom + Math.ceil(below) + 4;
}
