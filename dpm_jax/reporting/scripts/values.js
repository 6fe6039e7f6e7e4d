// The values behind the plots, as values.py stored them.

// Where each plottable variable's rows and values start.
const stores = new Map();
if (data.values) {
  const { variables, about, held, nRows } = data.values;
  const width = Math.ceil(nRows / 8);
  let start = 0;
  variables.forEach((variable, place) => {
    const [offset, scale, classes] = about[place];
    const mask = held.subarray(place * width, (place + 1) * width);
    stores.set(variable, { offset, scale, classes, mask, start });
    for (let byte of mask) for (; byte; byte &= byte - 1) start++;
  });
}

const isPlottable = (pair) =>
  drawnOf(pair).every((variable) => stores.has(variable)) && !endsOf(pair).every(isOutcome);
const classesOf = (pair) => drawnOf(pair).map((variable) => stores.get(variable)?.classes);
const isLocal = (pair) => word("view", pair) === "innovations";

// A variable's "raw" values, or its percentiles as "tested" or of its "innovations". Gaps are NaN.
function valuesOf(variable, kind) {
  const store = stores.get(variable);
  if (store[kind]) return store[kind];
  const { [kind]: stored, steps, nRows } = data.values;
  const values = new (kind === "raw" ? Float64Array : Float32Array)(nRows).fill(NaN);
  for (let row = 0, at = store.start; row < nRows; row++) {
    if (!(store.mask[row >> 3] & (128 >> (row & 7)))) continue;
    const value = stored[at++];
    if (kind === "raw") values[row] = store.offset + store.scale * value;
    else if (value || kind === "tested") values[row] = (100 * value) / steps;
  }
  return (store[kind] = values);
}

const rowAtPlace = new Map(Array.from(data.values?.places ?? [], (place, row) => [place, row]));
const testedKind = (pair) => (isLocal(pair) && data.values.innovations.length ? "innovations" : "tested");

// For x and for y, the first rows that have both, with y at the pair's lag.
function rowsOf(pair, kind) {
  const { places, mostRows, nRows } = data.values;
  const [xs, ys] = drawnOf(pair).map((variable) => valuesOf(variable, kind));
  const [lag, ofX, ofY] = [number("lag", pair), [], []];
  const events = data.values.events[endsOf(pair).find(isOutcome)];
  for (let row = 0; row < nRows && ofX.length < mostRows; row++) {
    const later = lag ? rowAtPlace.get(places[row] + lag) : row;
    if (!Number.isNaN(xs[row] + ys[later] + (events?.[row] ?? 0))) (ofX.push(row), ofY.push(later));
  }
  return [ofX, ofY];
}

// The two sides of a plot of "raw" or "tested" values. A side of classes holds their codes,
// and one of censored times those times.
function sidesOf(pair, shown) {
  const kind = shown === "raw" ? shown : testedKind(pair);
  return rowsOf(pair, kind).map((rows, k) => {
    const variable = drawnOf(pair)[k];
    const { classes } = stores.get(variable);
    const values = valuesOf(variable, classes || isOutcome(variable) ? "raw" : kind);
    return { variable, classes, rows, values: rows.map((row) => values[row]) };
  });
}
