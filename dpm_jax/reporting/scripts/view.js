// The view: what the reader has asked for, the pairs that answer it, and its link.

const DEFAULT_VIEW = {
  find: "",
  module: "",
  show: everyPair.some(isSignificant) ? "significant" : "all",
  q: "",
  strength: "",
  shape: "",
  names: "",
  both: "",
  sort: "",
  reversed: "",
  x: "",
  y: "",
  logx: "",
  logy: "",
};
const view = { ...DEFAULT_VIEW };

function readLink(hash) {
  const given = new URLSearchParams(hash.replace(/^#/, ""));
  for (const [key, usual] of Object.entries(DEFAULT_VIEW)) view[key] = given.get(key) ?? usual;
}

function linkOfView() {
  const changed = Object.entries(view).filter(([key, value]) => value !== DEFAULT_VIEW[key]);
  return `${location.href.split("#")[0]}#${new URLSearchParams(changed)}`;
}

// A name may hold spaces or commas, so a line is split only as far as it is unknown.
function pastedNames(text) {
  const [known, unknown] = [new Set(), new Set()];
  function take(piece, [separator, ...finer]) {
    const found = [piece, piece.trim().replace(/^["']|["']$/g, "")]
      .map(variablesNamed)
      .find((some) => some.length);
    if (found) for (const variable of found) known.add(variable);
    else if (separator) for (const part of piece.split(separator)) take(part, finer);
    else if (piece) unknown.add(piece);
  }
  if (text.trim()) take(text, [/[\r\n]+/, /\t/, /[,;]/, /\s+/]);
  return { known, unknown: [...unknown] };
}

function matchingPairs() {
  const tests = [];
  if (view.show === "significant") tests.push(isSignificant);
  if (view.show === "missed") tests.push(isMissed);
  if (view.q) tests.push((pair) => number("qvalue", pair) <= Number(view.q));
  if (view.strength) tests.push((pair) => strengthOf(pair) >= Number(view.strength));
  if (view.shape) tests.push((pair) => kindOf(pair) === view.shape);
  if (view.module)
    tests.push((pair) => endsOf(pair).every((one) => moduleOf.get(one) === Number(view.module)));
  if (view.names.trim()) {
    const { known } = pastedNames(view.names);
    tests.push((pair) => endsOf(pair)[view.both ? "every" : "some"]((one) => known.has(one)));
  }
  if (view.find.trim()) {
    const wanted = variablesNamed(view.find);
    const member = (pair) => data.ofSets && drawnOf(pair).some((one) => wanted.includes(one));
    tests.unshift((pair) => wanted.includes(pairs.x[pair]) || wanted.includes(pairs.y[pair]) || member(pair));
  }
  return everyPair.filter((pair) => tests.every((test) => test(pair)));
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

function linkedPair() {
  if (!view.x) return undefined;
  return everyPair.find((pair) => names[pairs.x[pair]] === view.x && names[pairs.y[pair]] === view.y);
}
