// Two sides of numbers: points and their trend, in a panel for each condition.

// With no more than this share of distinct values, ties are worth spreading.
const MOST_DISTINCT = 0.75;

function dot(x, y, row, count) {
  const crowding = Math.min(1, (200 / count) ** 0.2);
  const [r, opacity] = [2.7, 0.55].map((most) => (most * crowding).toFixed(2));
  return shape("circle", {
    cx: x.toFixed(2),
    cy: y.toFixed(2),
    r,
    fill: BLUE,
    "fill-opacity": opacity,
    "data-row": row,
  });
}

// The places of a side's values in each panel.
function panelsOf({ rows }) {
  if (!compared) return [upTo(rows.length)];
  return conditions.map((_, k) => upTo(rows.length).filter((i) => data.values.conditionOf[rows[i]] === k));
}

// Tied percentiles would hide each other, so each gets a fixed place in their share of the ranks.
function untied(percentiles, seed) {
  const ties = grouped(percentiles, (value) => value);
  return percentiles.map((value, i) => {
    const anywhere = Math.abs(Math.sin(12.9898 * i + 78.233 * seed) * 43758.5453) % 1;
    const width = (100 * (ties.get(value).length - 1)) / percentiles.length;
    return Math.min(100, Math.max(0, value + (anywhere - 0.5) * width));
  });
}

// A condition's name and its numbers, above its panel. Returns the height that they took.
function headPanel({ sheet, pair, sizeOf, small }, name, count, left, width) {
  const centred = { "text-anchor": "middle" };
  const height = sheet.textAt(middleCut(name, small ? 24 : 120), left, sheet.top, width, {
    class: "condition",
    "font-weight": "bold",
    ...centred,
  });
  const spearman = number(`spearman_${name}`, pair);
  const words = [!Number.isNaN(spearman) && `Spearman\u00a0${signed(spearman)}`, !small && sizeOf(count)];
  return (
    height +
    sheet.textAt(words.filter(Boolean).join(", "), left, sheet.top + height, width, {
      class: "measured",
      fill: GREY,
      ...centred,
    })
  );
}

function drawPoints(plot, x, y) {
  const { sheet, small } = plot;
  const panels = panelsOf(x);
  const across = Math.min(
    panels.length,
    small ? Math.max(2, Math.floor(sheet.width / 125)) : sheet.width >= 520 && panels.length !== 4 ? 3 : 2,
  );
  const width = sheet.width / across;
  const height = Math.round(Math.min(small ? 165 : 250, 0.8 * width));
  let spread = false;
  if (!small) sheet.write(`\u2191 ${y.title}`, { class: "y-name" });
  for (let first = 0; first < panels.length; first += across) {
    const line = panels.slice(first, first + across);
    const head = (own, i) => headPanel(plot, conditions[first + i], own.length, i * width + 16, width - 20);
    if (compared) sheet.top += Math.max(...line.map(head));
    line.forEach((own, i) => {
      const { panel, place } = drawPanel(sheet, x.scale, y.scale, i * width, width, sheet.top + 6, height);
      const [us, vs] = [x, y].map(({ scale, values }) => own.map((k) => scale.share(values[k])));
      const [apartU, apartV] = [x, y].map(({ scale, values }, seed) => {
        const exact = own.map((k) => values[k]);
        if (scale !== PERCENTILES || new Set(exact).size > MOST_DISTINCT * own.length)
          return exact.map(scale.share);
        spread = true;
        return untied(exact, seed + 1).map(scale.share);
      });
      panel.append(
        ...own.map((k, j) =>
          dot(...place(apartU[j], apartV[j]), x.rows[k], (small ? 2 : 1) * across * own.length),
        ),
      );
      const points = trend(us, vs)
        .map((point) => place(...point).map(fixed(1)))
        .join(" ");
      const stroke = {
        fill: "none",
        stroke: RUST,
        "stroke-width": 2,
        "stroke-linejoin": "round",
        "stroke-linecap": "round",
      };
      if (points) panel.append(shape("polyline", { class: "trend", points, ...stroke }));
    });
    sheet.top += height + (small ? 20 : 26);
  }
  if (!small) sheet.write(`${x.title}\u00a0\u2192`, { class: "x-name", "text-anchor": "middle" });
  return `Each point is a sample${spread ? ", with ties spread out" : ""}. The line is a local average.${compared ? " The panels share their scales." : ""}`;
}
