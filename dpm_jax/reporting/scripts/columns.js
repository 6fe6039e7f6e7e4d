// The columns of the tables. The `main` ones fit any screen, and the others are on request.

// `size` is what the numbers are sorted by.
function numberColumn(title, id, format, { main = false, falls = true, size = (value) => value } = {}) {
  const key = (pair) => (falls ? -1 : 1) * size(number(id, pair));
  const text = (pair) => (Number.isNaN(number(id, pair)) ? "" : format(number(id, pair), pair));
  return has(id) && { title, id, text, key, falls, main, style: "number" };
}

const wordColumn = (title, id, text, more = {}) =>
  everyPair.some(text) && { title, id, text, style: "words", ...more };

function nameColumn(title, side) {
  const text = (pair) => names[inOrder(pair, endsOf(pair))[side]];
  const cell = (pair) => element("span", { title: text(pair) }, brief(text(pair)));
  return { title, id: "xy"[side], text, cell, main: true, style: "name" };
}

function strengthColumn() {
  const column = numberColumn("Strength", "strength", fixed(2), { main: true });
  const cell = (pair) =>
    column.text(pair) &&
    element(
      "span",
      { class: "meter", style: `--share: ${100 * number("strength", pair)}%` },
      column.text(pair),
    );
  return column && { ...column, cell };
}

// The least and the greatest of many conditions' correlations. It sorts by their distance.
function rangeColumn() {
  const ends = (pair) => {
    const each = conditions.map((one) => number(`spearman_${one}`, pair)).filter(Number.isFinite);
    return each.length ? [Math.min(...each), Math.max(...each)] : [];
  };
  const text = (pair) => ends(pair).map(signed).join(" to ");
  const key = (pair) => ends(pair)[0] - ends(pair)[1];
  return {
    title: "Spearman",
    id: "spearman_range",
    text,
    key,
    falls: true,
    main: true,
    style: "number range",
  };
}

function pairColumns() {
  const isRough = (pair) => ["rough", "unmixed"].includes(word("status", pair));
  const evidence = (value, pair) => (isRough(pair) ? `\u2248 ${value.toFixed(0)}` : value.toFixed(1));
  const ofBoth = (read, separator) => (pair) =>
    inOrder(pair, ["x", "y"])
      .map((side) => read(side, pair))
      .filter(Boolean)
      .join(separator);
  const correlation = (title, id, main) => numberColumn(title, id, signed, { main, size: Math.abs });
  const lag = (value, pair) => fixed(0)(isTurned(pair) ? -value : value).replace("-", "\u2212");
  const shapeTitle = !compared ? "Shape" : conditions.length > 2 ? "Stands apart" : "Change";
  const few = conditions.length === 2;
  const busy = data.ofSets || ["spearman_within", "lag", "direct"].some(has);
  return [
    nameColumn(data.ofSets ? "Set" : "Variable", 0),
    nameColumn("Partner", 1),
    (compared || has("shape")) && {
      title: shapeTitle,
      id: "shape",
      text: kindOf,
      cell: shapeLabel,
      main: true,
      style: "words",
    },
    strengthColumn(),
    conditions.length > 2 && rangeColumn(),
    correlation("Spearman", "spearman", false),
    correlation("Within", "spearman_within", true),
    correlation("Between", "spearman_between", true),
    ...conditions.map((one) => correlation(`Spearman\n${one}`, `spearman_${one}`, few)),
    ...conditions.map((one) => numberColumn(`Strength\n${one}`, `strength_${one}`, fixed(2))),
    numberColumn("Lag", "lag", lag, { main: true, size: Math.abs }),
    wordColumn("Seen in", "view", (pair) => word("view", pair) && (isLocal(pair) ? "local" : "values"), {
      main: !busy,
      style: "",
    }),
    numberColumn("Direct", "direct", (value) => (value ? "yes" : "no"), { main: true }),
    numberColumn("Direct\nstrength", "direct_strength", fixed(2)),
    numberColumn("Direct\nprobability", "direct_prob", fixed(2)),
    numberColumn("Percentile", "percentile", fixed(0), { main: true }),
    numberColumn("q", "qvalue", small, { main: true, falls: false }),
    numberColumn("n", "n", whole, { main: true }),
    numberColumn("p", "pvalue", small, { falls: false }),
    numberColumn("log BF", "log_bayes_factor", evidence, { main: !has("qvalue") }) ||
      numberColumn("Statistic", "statistic", (value) => value.toPrecision(4), { main: !has("qvalue") }),
    wordColumn(
      data.ofSets ? "Best pair" : "Stands out",
      "drivers",
      ofBoth((side, pair) => word(`${side}_driver`, pair), ", "),
    ),
    wordColumn(
      "Members",
      "members",
      ofBoth((side, pair) => number(`${side}_size`, pair), " and "),
    ),
    everyPair.some(isRough) && wordColumn("Status", "status", (pair) => word("status", pair)),
  ].filter(Boolean);
}

const PAIR_COLUMNS = pairColumns();

const hubsOf = (module) =>
  modules
    .get(module)
    .slice(0, 2)
    .map((variable) => brief(names[variable]));
const MODULE_COLUMNS = [
  { title: "Module", text: String },
  { title: "Size", text: (module) => whole(modules.get(module).length), style: "number" },
  { title: "Hubs", text: (module) => hubsOf(module).join(", "), style: "name" },
];
