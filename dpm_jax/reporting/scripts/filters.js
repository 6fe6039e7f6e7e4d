// The filters: what each is called, the pairs that pass it, and their order.

const SHOWN = {
  significant: { title: compared ? "Changed links" : "Significant links", test: isSignificant },
  outcome: { title: "Links to the outcome", test: (pair) => isSignificant(pair) && hasOutcome(pair) },
  direct: { title: "Direct links", test: isDirect },
  missed: { title: "Missed by correlation", test: isMissed },
  all: { title: "All pairs", test: () => true },
};

// Those that are on, each with its key in the view, its words, and its test of a pair.
function activeFilters() {
  const listed = pastedNames(view.names).known;
  const filters = {
    module: [
      `module ${view.module}`,
      (pair) => endsOf(pair).every((one) => moduleOf.get(one) === Number(view.module)),
    ],
    shape: [view.shape, (pair) => kindOf(pair) === view.shape],
    strength: [`strength at least ${view.strength}`, (pair) => strengthOf(pair) >= Number(view.strength)],
    q: [`q at most ${view.q}`, (pair) => number("qvalue", pair) <= Number(view.q)],
    names: ["listed names", (pair) => endsOf(pair)[view.both ? "every" : "some"]((one) => listed.has(one))],
  };
  const active = Object.entries(filters)
    .filter(([key]) => view[key].trim())
    .map(([key, [words, test]]) => ({ key, words, test }));
  const { title, test } = SHOWN[view.show];
  const narrowed = view.show !== "significant" && view.show !== "all";
  return narrowed ? [{ key: "show", words: title.toLowerCase(), test }, ...active] : active;
}

// The pairs of these variables before any filter. A set's pair also belongs to its best members.
function pairsOf(sought) {
  const among = view.show === "all" ? everyPair : everyPair.filter(isSignificant);
  if (!view.find.trim()) return among;
  const sides = data.ofSets ? [pairs.x, pairs.y, pairs.drawnX, pairs.drawnY] : [pairs.x, pairs.y];
  return among.filter((pair) => sides.some((side) => sought.has(side[pair])));
}

// Text goes by the alphabet and numbers by their key, with empty cells last in either direction.
function sorted(items, column, reversed) {
  if (!column) return items;
  let keys;
  if (column.key) keys = items.map(column.key);
  else {
    const texts = items.map(column.text);
    const distinct = [...new Set(texts)]
      .filter(Boolean)
      .sort(new Intl.Collator("en", { numeric: true }).compare);
    const ranks = new Map(distinct.map((text, rank) => [text, rank]));
    keys = texts.map((text) => ranks.get(text) ?? NaN);
  }
  const sign = reversed ? -1 : 1;
  const compare = (a, b) =>
    Number.isNaN(keys[a]) - Number.isNaN(keys[b]) || sign * (keys[a] - keys[b]) || a - b;
  return upTo(items.length)
    .sort(compare)
    .map((place) => items[place]);
}
