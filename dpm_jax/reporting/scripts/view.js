// The view: what the reader has asked for, its link, and its place in the browser's history.

const DEFAULT_VIEW = {
  find: "",
  show: everyPair.some(isSignificant) ? "significant" : "all",
  module: "",
  shape: "",
  strength: "",
  q: "",
  names: "",
  both: "",
  every: "",
  sort: "",
  reversed: "",
  x: "",
  y: "",
  plot: "tested",
  logx: "",
  logy: "",
};
const view = { ...DEFAULT_VIEW };
const narrow = matchMedia("(max-width: 1000px)");

function viewOfLink(link) {
  const given = new URLSearchParams(link.slice(link.indexOf("#") + 1).trim());
  return Object.fromEntries(
    Object.entries(DEFAULT_VIEW).map(([key, usual]) => [key, given.get(key) ?? usual]),
  );
}

function linkOfView(changes = {}) {
  const changed = Object.entries({ ...view, ...changes }).filter(
    ([key, value]) => value !== DEFAULT_VIEW[key],
  );
  return `${location.href.split("#")[0]}#${new URLSearchParams(changed)}`;
}

let lastTypedIn;

// Each view is a step that Back undoes. A run of typing in one box is a single step.
function remember(typedIn) {
  const [link, continues] = [linkOfView(), typedIn && typedIn === lastTypedIn];
  lastTypedIn = typedIn;
  try {
    if (link !== location.href) history[continues ? "replaceState" : "pushState"]("seen", "", link);
  } catch {
    // Browsers refuse this when it comes too often, and the link's button does not need it.
  }
}

const namesOf = (pair) => ({ x: names[pairs.x[pair]], y: names[pairs.y[pair]] });

// The pair that the view names, in either order.
function linkedPair() {
  const named = (x, y) => everyPair.find((pair) => names[pairs.x[pair]] === x && names[pairs.y[pair]] === y);
  return view.x ? (named(view.x, view.y) ?? named(view.y, view.x)) : undefined;
}

// The variables that are looked up. Their side of a pair is written first.
let sought = new Set();
const isTurned = (pair) => sought.has(pairs.y[pair]) && !sought.has(pairs.x[pair]);
const inOrder = (pair, both) => (isTurned(pair) ? [both[1], both[0]] : both);
