// The plots of many pairs: the heat map, and the histogram of p-values.

const MOST_IN_MAP = 40;

function heatMap(rows, columnsOfMap, width) {
  const [title, most, valueOf] =
    compared || !has("strength")
      ? has("log_bayes_factor")
        ? [
            compared ? "evidence of a change (log BF)" : "log BF",
            20,
            (pair) => number("log_bayes_factor", pair),
          ]
        : ["significant", 1, (pair) => Number(isSignificant(pair))]
      : ["strength", 1, strengthOf];
  const inside = new Set([...rows, ...columnsOfMap]);
  const cells = new Map();
  for (const pair of everyPair) {
    const [x, y] = [pairs.x[pair], pairs.y[pair]];
    if (inside.has(x) && inside.has(y)) cells.set(`${x} ${y}`, pair).set(`${y} ${x}`, pair);
  }
  const sheet = new Sheet(width, `Heat map of ${title}`);
  const start = widthOf(`${title}: 0`) + 8;
  sheet.add("text", { x: 2, y: 15 }, `${title}: 0`);
  for (const step of upTo(20))
    sheet.add("rect", { x: start + 6 * step, y: 5, width: 6.5, height: 12, fill: shade(step / 19) });
  sheet.add("text", { x: start + 126, y: 15 }, most > 1 ? `${most} or more` : "1");
  sheet.top = 26;
  const named = (variables) => variables.map((variable) => names[variable]);
  drawMatrix(sheet, named(rows), named(columnsOfMap), [12, 30], (i, j) => {
    const pair = cells.get(`${rows[i]} ${columnsOfMap[j]}`);
    if (pair === undefined || Number.isNaN(valueOf(pair))) return { fill: "#ece6db" };
    const label = `${named(endsOf(pair))
      .map((name) => middleCut(name, 200))
      .join(" and ")}: ${valueOf(pair).toFixed(2)}`;
    return { fill: shade(valueOf(pair) / most), title: label, "data-pair": pair };
  });
  return sheet.finished();
}

// What the heat map was last drawn for.
let mapped;

function showHeatMap() {
  const members = modules.get(Number(view.module))?.slice(0, MOST_IN_MAP);
  const [rows, along] = members ? [members, members] : [data.heatMap?.rows, data.heatMap?.columns];
  const wanted = `${view.module} ${widthFor("heat-map")}`;
  if (!rows || wanted === mapped) return;
  mapped = wanted;
  byId("mapped").textContent = members
    ? `Module ${view.module}: its ${whole(members.length)} most central variables, hubs first.`
    : "The variables of the strongest pairs, with like ones side by side.";
  byId("heat-map").replaceChildren(heatMap(rows, along, widthFor("heat-map")));
}

function histogram(width) {
  const [counts, sheet] = [data.histogram, new Sheet(width, "Histogram of p-values")];
  const [xScale, yScale] = [scaleOf([0, 1]), scaleOf([0, Math.max(4, ...counts)])];
  sheet.write("\u2191 pairs");
  const { panel, box } = drawPanel(sheet, xScale, yScale, 0, width, sheet.top + 6, 150);
  const step = box.width * (xScale.share(1 / counts.length) - xScale.share(0));
  counts.forEach((count, bin) => {
    const [x, y] = [
      box.left + box.width * xScale.share(bin / counts.length),
      box.top + box.height * (1 - yScale.share(count)),
    ];
    const height = box.height * (yScale.share(count) - yScale.share(0));
    panel.append(
      shape(
        "rect",
        { class: "bar", x, y, width: step - 1, height, fill: BLUE },
        shape("title", {}, counted(count, "pair")),
      ),
    );
  });
  sheet.top += 176;
  sheet.write("p-value \u2192", { "text-anchor": "middle" });
  return sheet.finished();
}
