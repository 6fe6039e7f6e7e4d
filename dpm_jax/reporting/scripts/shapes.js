// A pair's shape, in a word that its plot bears out.
//
// The test's word may lack detail, such as which way up a U is, and is withheld in doubt. The page
// then reads the plotted percentiles, by the correlations of their first two orthogonal polynomials.

const [FEW_ROWS, FEW_SAMPLES, IRREGULAR] = ["few rows", "few samples", "irregular"];

function standardised(values) {
  let [sum, squares] = [0, 0];
  for (const value of values) ((sum += value), (squares += value * value));
  const mean = sum / values.length;
  const spread = Math.sqrt(squares / values.length - mean * mean);
  return values.map((value) => (spread > 1e-3 ? (value - mean) / spread : 0));
}

// `bend` is a U in y along x, `fan` a U in x along y, and `bow` extremes that come together.
// For a standardised u of skewness s, the second polynomial is u^2 - s u - 1, over its spread.
function momentsOf(pair) {
  const [us, vs] = sidesOf(pair, "tested").map(({ values }) => standardised(values));
  const n = us.length;
  let [uv, uuv, uvv, uuvv, s, t, u4, v4] = [0, 0, 0, 0, 0, 0, 0, 0];
  for (let i = 0; i < n; i++) {
    const u = us[i];
    const v = vs[i];
    uv += (u * v) / n;
    uuv += (u * u * v) / n;
    uvv += (u * v * v) / n;
    uuvv += (u * u * v * v) / n;
    s += (u * u * u) / n;
    t += (v * v * v) / n;
    u4 += (u * u * u * u) / n;
    v4 += (v * v * v * v) / n;
  }
  // Two levels have no second polynomial.
  const [ofU, ofV] = [u4 - s * s - 1, v4 - t * t - 1].map((variance) =>
    variance > 1e-6 ? variance ** -0.5 : 0,
  );
  const bow = (uuvv - t * uuv - s * uvv + s * t * uv - 1) * ofU * ofV;
  return { trend: uv, bend: (uuv - s * uv) * ofU, fan: (uvv - t * uv) * ofV, bow, n };
}

// Of the forms that the test's word allows, the one with the largest moment.
function readForm(pair, named) {
  const { trend, bend, fan, bow, n } = momentsOf(pair);
  const curves = [
    [bend, "y U", "y arch"],
    [fan, "x U", "x arch"],
  ];
  const together = [Math.max(0, bow), "both spread", "both spread"];
  const allowed = {
    "U-shaped": curves,
    spread: [[fan, "y widens", "y narrows"], together],
  }[named] ?? [...curves, together, [isMissed(pair) ? 0 : trend, "rising", "falling"]];
  const [moment, positive, negative] = allowed.reduce((a, b) => (Math.abs(b[0]) > Math.abs(a[0]) ? b : a));
  const clear = Math.abs(moment) > Math.max(CLEAR_Z / Math.sqrt(n - 1), strengthOf(pair) / 2);
  return clear || named === "U-shaped" || named === "spread" ? (moment > 0 ? positive : negative) : "other";
}

const formsRead = new Map();

// The test's word, or a form such as "y arch": y is highest at middling values of x.
function formOf(pair) {
  if (compared) return word("change", pair);
  let named = word("shape", pair);
  if (isMissed(pair) && (named === "rising" || named === "falling")) named = "";
  const open = named ? named === "U-shaped" || named === "spread" : isSignificant(pair);
  if (!open || data.ofSets || hasOutcome(pair) || !isPlottable(pair) || classesOf(pair).some(Boolean))
    return named;
  if (!formsRead.has(pair)) formsRead.set(pair, readForm(pair, named));
  return formsRead.get(pair);
}

// The word in the table and the filter, which does not depend on which variable is x.
function kindOfForm(form) {
  if (!form) return "unclear";
  if (compared) return form;
  if (/widens|narrows|both/.test(form)) return "spread";
  return form === "other" ? IRREGULAR : form === FEW_ROWS ? FEW_SAMPLES : form.replace(/^[xy] /, "");
}

const kindOf = (pair) => kindOfForm(formOf(pair));
const restsOnFewRows = (pair) => word("shape", pair) === FEW_ROWS;

// The kinds that there may be, without reading every plot.
function everyKind() {
  const named = everyPair.map((pair) => kindOfForm(word(compared ? "change" : "shape", pair)));
  const read = has("spearman") && !data.ofSets ? ["rising", "falling", "U", "arch", "spread", IRREGULAR] : [];
  const unread = (pair) =>
    word("shape", pair) === "U-shaped" &&
    (hasOutcome(pair) || !isPlottable(pair) || classesOf(pair).some(Boolean));
  return [...new Set([...read, ...named.sort()])].filter(
    (kind) => kind !== "U-shaped" || everyPair.some(unread),
  );
}

// Of a pair of classes and numbers: the two sides, and the class that the test singled out.
function singledOut(pair) {
  const drivers = ["x_driver", "y_driver"].map((name) => word(name, pair));
  if (data.ofSets || drivers.filter(Boolean).length !== 1) return undefined;
  const side = drivers.findIndex(Boolean);
  return { side, label: drivers[side], ofTwo: !Number.isNaN(number("spearman", pair)) };
}

const GLYPHS = new Map(
  Object.entries({
    rising: "M2 12 12 2",
    "risk rises": "M7 12V2M3 6 7 2 11 6",
    "risk falls": "M7 2V12M3 8 7 12 11 8",
    crossing: "M2 3 12 11M2 11 12 3",
    falling: "M2 2 12 12",
    U: "M2 2Q7 21 12 2",
    arch: "M2 12Q7 -7 12 12",
    spread: "M12 2 2 7 12 12",
    [IRREGULAR]: "M1 9Q4 -2 7 7T13 5",
  }),
);

// The kind with its small picture; for classes, the one that is higher or stands out.
function shapeLabel(pair) {
  const [kind, single] = [kindOf(pair), singledOut(pair)];
  let text = kind;
  if (single && kind === "shift") {
    const label = quoted(middleCut(single.label, 30));
    text = single.ofTwo ? `higher in ${label}` : `${label} stands out`;
  }
  if (single && kind === "risk differs") text = `higher risk in ${quoted(middleCut(single.label, 30))}`;
  if (kind === "shift" && !data.ofSets && !single) text = "classes go together";
  const path = !compared && GLYPHS.get(kind);
  const glyph = path
    ? [shape("svg", { width: 14, height: 14, "aria-hidden": true }, shape("path", { d: path }))]
    : [];
  const style = restsOnFewRows(pair) ? "shape flag" : kind === "unclear" ? "shape weak" : "shape";
  return element("span", { class: style }, ...glyph, element("span", {}, text));
}
