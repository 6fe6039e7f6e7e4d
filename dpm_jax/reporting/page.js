// The report's tables and plots. Names reach the page only through textContent or literal().
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const BLUE = "#2166ac";
const GAP = 65535;

const nameOf = (variable) => data.variables[variable].name;
const fixed = (digits) => (value) => value.toFixed(digits);
const small = (value) => (value < 0.001 ? value.toExponential(1) : value.toPrecision(2));
const rough = (value, pair) =>
  ["rough", "unmixed"].includes(pair.status) ? `\u2248 ${value.toFixed(0)}` : value.toFixed(1);
const field = (title, key, format) => ({ title, value: (pair) => pair[key], format });

const CONDITIONS = data.conditions ?? [];
const ofEach = (title, key) =>
  CONDITIONS.map((name, place) => ({
    title: `${title}\n${name}`,
    value: (pair) => pair[key][place],
    format: fixed(2),
  }));
const EFFECTS = CONDITIONS.length
  ? [field("change", "change"), ...ofEach("strength", "strength"), ...ofEach("Spearman", "spearman")]
  : [
      field("strength", "strength", fixed(2)),
      data.ofSets ? field("percentile", "percentile", fixed(0)) : field("Spearman", "spearman", fixed(2)),
      field("shape", "shape"),
    ];
const OF_GROUPS = [
  ...(data.pairs.some((pair) => pair.drivers) ? [field(data.ofSets ? "best pair" : "stands out", "drivers")] : []),
  ...(data.ofSets ? [field("x size", "x_size", fixed(0)), field("y size", "y_size", fixed(0))] : []),
];

// A column with no format holds text.
const COLUMNS = [
  { title: "x", value: (pair) => nameOf(pair.x) },
  { title: "y", value: (pair) => nameOf(pair.y) },
  field("n", "n", fixed(0)),
  data.pairs.some((pair) => pair.log_bayes_factor !== null)
    ? field("log BF", "log_bayes_factor", rough)
    : field("statistic", "statistic", (value) => value.toPrecision(4)),
  ...(CONDITIONS.length ? [] : [field("p", "pvalue", small)]),
  field("q", "qvalue", small),
  ...EFFECTS,
  ...(CONDITIONS.length ? [] : [field("status", "status")]),
  ...OF_GROUPS,
  ...(data.places ? [field("lag", "lag", fixed(0))] : []),
];

function cellText(column, pair) {
  const value = column.value(pair);
  if (value === null) return "";
  return column.format ? column.format(value, pair) : value;
}

// Plotly reads some HTML in its labels.
function literal(text, most = 40) {
  const letters = [...text];
  const short = letters.length > most ? `${letters.slice(0, most - 1).join("")}\u2026` : text;
  return short.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function draw(id, trace, layout) {
  const shared = { margin: { t: 30, r: 10, b: 45, l: 55 }, font: { size: 12 } };
  const config = { displayModeBar: false, responsive: true };
  return Plotly.react(id, [trace].flat(), { ...shared, ...layout }, config);
}

const axis = (text, more = {}) => ({ title: { text }, zeroline: false, automargin: true, ...more });

function drawHistogram() {
  const width = 1 / data.histogram.length;
  const x = data.histogram.map((_, bin) => (bin + 0.5) * width);
  const hovertemplate = "%{y:,} pairs<extra></extra>";
  draw(
    "histogram",
    { type: "bar", x, y: data.histogram, marker: { color: BLUE }, hovertemplate },
    { height: 240, bargap: 0.05, xaxis: axis("p-value", { range: [0, 1] }), yaxis: axis("pairs") },
  );
}

function decoded(text, ArrayType) {
  return Array.from(new ArrayType(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer));
}

const rawValues = ({ raw, centre, scale }) =>
  decoded(raw, Float32Array).map((value) => centre + scale * value);
const percentiles = ({ tested }) =>
  decoded(tested, Uint16Array).map((value) => (value === GAP ? NaN : (100 * value) / (GAP - 1)));

// For each row of a time series, the value that comes so many steps later.
function shifted(values, lag) {
  const byPlace = new Map(data.places.map((place, row) => [place, values[row]]));
  return data.places.map((place) => byPlace.get(place + lag) ?? NaN);
}

// Replicates of different classes average to no class.
const labelsOf = (variable) =>
  rawValues(variable).map((code) => (Math.abs(code - Math.round(code)) < 1e-3 ? Math.round(code) : NaN));
const classAxis = ({ name, classes }) =>
  axis(literal(name), { tickvals: classes.map((_, code) => code), ticktext: classes.map((one) => literal(one, 16)) });

// Classes against numbers are boxes, and two sets of classes a table of counts.
function drawClasses(id, title, sides, valuesOf) {
  const [x, y] = sides.map((side) => (side.classes ? labelsOf(side) : valuesOf(side)));
  const [xaxis, yaxis] = sides.map((side) => (side.classes ? classAxis(side) : axis(literal(side.name))));
  const layout = { height: 300, title: { text: title, font: { size: 14 } }, xaxis, yaxis };
  if (sides.every((side) => side.classes)) {
    const z = sides[1].classes.map(() => sides[0].classes.map(() => 0));
    x.forEach((code, row) => code >= 0 && y[row] >= 0 && z[y[row]][code]++);
    const colorscale = [[0, "#ffffff"], [1, "#7fb0d8"]];
    const counts = { type: "heatmap", z, zmin: 0, colorscale, showscale: false, texttemplate: "%{z}" };
    return draw(id, { ...counts, hovertemplate: "%{z} rows<extra></extra>" }, layout);
  }
  const marker = { color: BLUE, size: 4, opacity: 0.5 };
  const box = { type: "box", x, y, marker, boxpoints: "all", pointpos: 0, jitter: 0.6, hoverinfo: "skip" };
  draw(id, { ...box, orientation: sides[0].classes ? "v" : "h", fillcolor: "#eef3f8" }, layout);
}

function drawScatter(id, title, listed, valuesOf) {
  const pair = listed.drawn ? { x: listed.drawn[0], y: listed.drawn[1] } : listed;
  const sides = [pair.x, pair.y].map((variable) => data.variables[variable]);
  if (sides.some((side) => side.classes)) return drawClasses(id, title, sides, valuesOf);
  const [x, ofY] = sides.map(valuesOf);
  const y = pair.lag ? shifted(ofY, pair.lag) : ofY;
  const marker = { color: BLUE, size: x.length > 500 ? 4 : 6, opacity: 0.5 };
  const hovertemplate = "%{x:.4~g}, %{y:.4~g}<extra></extra>";
  const trace = { type: "scatter", mode: "markers", x, y, marker, hovertemplate };
  if (CONDITIONS.length) return drawSideBySide(id, title, pair, trace);
  draw(id, trace, {
    height: 300,
    title: { text: title, font: { size: 14 } },
    xaxis: axis(literal(nameOf(pair.x))),
    yaxis: axis(literal(nameOf(pair.y)) + (pair.lag ? ` at lag ${pair.lag}` : "")),
  });
}

// A panel for each condition. Each has its own scales, as only the shape is compared.
function drawSideBySide(id, title, pair, trace) {
  const columns = [2, 4].includes(CONDITIONS.length) ? 2 : 3;
  const rows = Math.ceil(CONDITIONS.length / columns);
  const layout = {
    height: 110 + (columns === 2 ? 180 : 150) * rows,
    margin: { t: 55, r: 10, b: 45, l: 55 },
    title: { text: title, font: { size: 14 }, y: 1, yanchor: "top", pad: { t: 8 } },
    grid: { rows, columns, pattern: "independent", ygap: 0.3 },
    showlegend: false,
    annotations: [],
  };
  const traces = CONDITIONS.map((name, place) => {
    const own = (values) => values.filter((_, row) => data.conditionOf[row] === place);
    const [xaxis, yaxis] = ["x", "y"].map((side) => `${side}${place ? place + 1 : ""}`);
    const label = (shown, variable) =>
      axis(shown ? literal(nameOf(variable), 20) : "", { tickfont: { size: 10 } });
    layout[`xaxis${xaxis.slice(1)}`] = label(place >= columns * (rows - 1), pair.x);
    layout[`yaxis${yaxis.slice(1)}`] = label(place % columns === 0, pair.y);
    const above = { xref: `${xaxis} domain`, yref: `${yaxis} domain`, x: 0.5, y: 1, yanchor: "bottom" };
    layout.annotations.push({ text: literal(name, 20), showarrow: false, ...above });
    return { ...trace, x: own(trace.x), y: own(trace.y), xaxis, yaxis };
  });
  draw(id, traces, layout);
}

function choose(index) {
  const pair = data.pairs[index];
  document.getElementById("chosen").textContent = `${nameOf(pair.x)} and ${nameOf(pair.y)}`;
  document.getElementById("chosen-words").textContent = (CONDITIONS.length ? COLUMNS.slice(4, 6) : COLUMNS.slice(5, 9))
    .filter((column) => cellText(column, pair))
    .map((column) => `${column.title} ${cellText(column, pair)}`)
    .join(", ");
  for (const row of document.querySelectorAll("tbody tr")) {
    row.classList.toggle("chosen", Number(row.dataset.pair) === index);
  }
  drawScatter("raw", data.averaged ? "Raw, with replicates averaged" : "Raw", pair, rawValues);
  document.getElementById("tested").hidden = (pair.drawn ?? [pair.x, pair.y]).every((j) => data.variables[j].classes);
  drawScatter("tested", data.adjusted ? "Adjusted, as percentiles" : "As percentiles", pair, percentiles);
}

function chooseAndShow(index) {
  choose(index);
  document.getElementById("chosen").scrollIntoView({ block: "nearest" });
}

function makeRow(index) {
  const pair = data.pairs[index];
  const row = document.createElement("tr");
  row.dataset.pair = index;
  row.tabIndex = 0;
  row.classList.toggle("weak", !pair.significant && pair.qvalue !== null);
  row.addEventListener("click", () => chooseAndShow(index));
  row.addEventListener("keydown", (event) => event.key === "Enter" && chooseAndShow(index));
  for (const column of COLUMNS) {
    const cell = row.insertCell();
    cell.textContent = cellText(column, pair);
    if (column.format) cell.className = "number";
    else cell.title = cell.textContent;
  }
  const words = [nameOf(pair.x), nameOf(pair.y), pair.change ?? pair.shape].join("\n").toLowerCase();
  return { pair, row, words };
}

// Empty cells go last, in either direction.
function comparing(column, sign) {
  const collator = new Intl.Collator(undefined, { numeric: true });
  const isEmpty = (value) => value === null || value === "";
  return (first, second) => {
    const [a, b] = [column.value(first.pair), column.value(second.pair)];
    if (isEmpty(a) || isEmpty(b)) return isEmpty(a) - isEmpty(b);
    return sign * (column.format ? a - b : collator.compare(a, b));
  };
}

function fillTable(id, indices) {
  const table = document.getElementById(id);
  const search = document.getElementById(`${id}-search`);
  const entries = indices.map(makeRow);

  function refresh() {
    const terms = search.value.toLowerCase().split(/\s+/);
    let count = 0;
    for (const { row, words } of entries) {
      row.hidden = !terms.every((term) => words.includes(term));
      count += !row.hidden;
    }
    table.tBodies[0].replaceChildren(...entries.map(({ row }) => row));
    document.getElementById(`${id}-count`).textContent =
      `${count.toLocaleString("en")} of ${entries.length.toLocaleString("en")} pairs`;
  }

  const headings = table.tHead.insertRow();
  for (const column of COLUMNS) {
    const heading = headings.appendChild(document.createElement("th"));
    heading.appendChild(document.createElement("button")).textContent = column.title;
    heading.classList.toggle("number", Boolean(column.format));
    heading.addEventListener("click", () => {
      const ascending = heading.getAttribute("aria-sort") !== "ascending";
      for (const other of headings.cells) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
      entries.sort(comparing(column, ascending ? 1 : -1));
      refresh();
    });
  }
  search.addEventListener("input", refresh);
  refresh();
}

async function drawHeatMap() {
  const { rows, columns, cells } = data.heatMap;
  const ofPairs = (take) => cells.map((row) => row.map((i) => (i < 0 ? null : take(data.pairs[i]))));
  const ticks = (variables) => ({
    tickvals: variables.map((_, place) => place),
    ticktext: variables.map((variable) => literal(nameOf(variable), 20)),
    tickfont: { size: 10 },
    ticks: "",
    showgrid: false,
    zeroline: false,
    automargin: true,
  });
  const plot = await draw(
    "heat-map",
    {
      type: "heatmap",
      z: ofPairs((pair) => (data.byEvidence ? pair.log_bayes_factor : pair.strength)),
      text: ofPairs((pair) => `${literal(nameOf(pair.x))} and ${literal(nameOf(pair.y))}`),
      hovertemplate: "%{text}: %{z:.2f}<extra></extra>",
      hoverongaps: false,
      zmin: 0,
      zmax: data.byEvidence ? 20 : 1,
      colorscale: [[0, "#ffffff"], [0.5, "#7fb0d8"], [1, "#08306b"]],
      colorbar: { title: { text: data.byEvidence ? "log BF" : "strength" }, thickness: 12 },
    },
    {
      height: Math.max(320, 140 + 13 * rows.length),
      plot_bgcolor: "#d9dee3",
      xaxis: { ...ticks(columns), tickangle: -90 },
      yaxis: { ...ticks(rows), autorange: "reversed" },
    },
  );
  plot.on("plotly_click", ({ points: [{ x, y }] }) => cells[y][x] >= 0 && chooseAndShow(cells[y][x]));
}

if (document.getElementById("histogram")) drawHistogram();
if (data.pairs.length) {
  fillTable("pairs", [...Array(data.strongest).keys()]);
  if (data.missed.length) fillTable("missed", data.missed);
  drawHeatMap();
  choose(0);
}
