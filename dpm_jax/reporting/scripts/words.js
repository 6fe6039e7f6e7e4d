// Numbers and results, as text for a reader.

const whole = (value) => value.toLocaleString("en");
const counted = (value, noun) => `${whole(value)} ${noun}${value === 1 ? "" : "s"}`;
const fixed = (digits) => (value) => value.toFixed(digits).replace(/^-(?=[0.]+$)/, "");
const small = (value) => (value === 0 ? "0" : value < 0.001 ? value.toExponential(1) : value.toPrecision(2));
const quoted = (text) => `\u201c${text}\u201d`;
const someOf = (texts, most) =>
  texts.slice(0, most).join(", ") + (texts.length > most ? ` and ${whole(texts.length - most)} more` : "");

const FEW_ROWS = "few rows";
const PARTNER = compared ? "changed link" : "significant partner";

// A form's kind, its label in the table, and its sentence.
const follows = (kind, shape, advice) => (a, b) => [
  kind,
  `${kind}: ${a} follows ${b}`,
  (name) => `${name[a]} follows ${name[b]} as ${shape}: it is ${advice} at middling values of ${name[b]}.`,
];
const spreads = (how) => (a, b) => [
  "spread",
  `spread: ${a} ${how}`,
  (name) => `The spread of ${name[a]} ${how} as ${name[b]} rises.`,
];
const FORMS = new Map([
  [
    "both spread",
    [
      "spread",
      "spread: both",
      ({ x, y }) => `${x} and ${y} are far from their usual values in the same samples, in either direction.`,
    ],
  ],
]);
for (const [name, describe] of Object.entries({
  U: follows("U", "a U", "lowest"),
  arch: follows("arch", "an arch", "highest"),
  widens: spreads("widens"),
  narrows: spreads("narrows"),
})) {
  FORMS.set(`y ${name}`, describe("y", "x")).set(`x ${name}`, describe("x", "y"));
}

const SHAPES = new Map(
  Object.entries({
    rising: ({ x, y }) => `${x} and ${y} rise together.`,
    falling: ({ x, y }) => `${y} falls as ${x} rises.`,
    "U-shaped": () => "The link turns once, as a U or an arch.",
    spread: () => "The link lies in the spread of the values, and not in their typical size.",
    other: () => "The link has no simple shape. Look at the plots.",
    [FEW_ROWS]: () => "This link rests on a few rows. Check those samples before you build on it.",
    shift: () => "The classes differ in their typical values.",
    "one pair": () => "The link lies in one pair of members.",
    "shared factor": () => "The link lies in a pattern that many members follow.",
    "shared spread": () => "The link lies in samples that are unusual on both sides at once.",
    "many weak links": () => "The link lies in many weakly linked pairs of members.",
    "many links": () => "The link lies in many linked pairs of members.",
  }),
);

const CHANGES = new Map(
  Object.entries({
    gained: (a, b) => `The link is there in ${b}, and absent or faint in ${a}.`,
    lost: (a, b) => `The link is there in ${a}, and absent or faint in ${b}.`,
    reversed: (a, b) => `The link turns over from ${a} to ${b}.`,
    stronger: (a, b) => `The link is tighter in ${b} than in ${a}.`,
    weaker: (a, b) => `The link is looser in ${b} than in ${a}.`,
    reshaped: (a, b) => `The link has one shape in ${a} and another in ${b}.`,
  }),
);

const plainShape = (pair) => word(compared ? "change" : "shape", pair);
const kindOf = (pair) => FORMS.get(word("form", pair))?.[0] ?? (plainShape(pair) || "unclear");
const shapeLabel = (pair) => FORMS.get(word("form", pair))?.[1] ?? plainShape(pair);
const restsOnFewRows = (pair) => word("shape", pair) === FEW_ROWS;

function shapeSentence(pair, name) {
  const shape = plainShape(pair);
  if (!compared) return (FORMS.get(word("form", pair))?.[2] ?? SHAPES.get(shape))?.(name);
  if (!shape) return "The link differs between the conditions, but no word clearly fits.";
  return conditions.length > 2 ? `The condition ${shape} stands apart.` : CHANGES.get(shape)?.(...conditions);
}

function pairSentences(pair) {
  const [x, y] = endsOf(pair).map((variable) => names[variable]);
  if (!isSignificant(pair) && has("qvalue"))
    return "This pair is not significant: what the plots show may be chance.";
  const found = [shapeSentence(pair, { x, y })];
  const lag = number("lag", pair);
  if (lag) found.push(`${lag > 0 ? y : x} comes ${counted(Math.abs(lag), "step")} after ${lag > 0 ? x : y}.`);
  if (lag === 0) found.push("The link is strongest with no lag.");
  if (word("view", pair) === "innovations")
    found.push("The link is in what neighbouring samples do not predict.");
  if (isMissed(pair)) found.push("A rank correlation would miss it.");
  drawnOf(pair).forEach((variable, side) => {
    const driver = word(side ? "y_driver" : "x_driver", pair);
    if (driver && stores.get(variable)?.classes)
      found.push(`The class of ${names[variable]} that stands out is ${driver}.`);
  });
  return found.filter(Boolean).join(" ");
}

// Whether the numbers in the table are those of the raw values.
function numbersSentence(pair) {
  if (data.asTested === false) {
    return "The numbers describe the values as the screen treated them. The report was not told how, so these plots may show something else.";
  }
  const assumed = data.asTested ? "" : ", if the screen was run as the report was told";
  if (word("view", pair) === "innovations") return `The numbers describe that part of the values${assumed}.`;
  if (data.adjusted)
    return `The numbers describe the values adjusted for ${data.adjustedFor}, and not the raw ones${assumed}.`;
  return `The numbers describe the raw values${data.averaged ? ", with replicates averaged" : ""}${assumed}.`;
}

// Beyond `top`, the results may lack a stronger partner than those that they have.
const eachKeeps = Math.min(pairs.eachKeeps, data.top ?? Infinity);
const isExact = (variable) => data.exactBelow === null || data.partners[variable] < data.exactBelow;
const partnerCount = (variable) => `${isExact(variable) ? "" : "at least "}${whole(data.partners[variable])}`;

function variableSentences(variable) {
  const count = data.partners[variable];
  const twice = data.across && !data.ofSets && variablesNamed(names[variable]).length > 1;
  const name = names[variable] + (twice ? ` (${variable < data.nFirst ? "first" : "second"} table)` : "");
  if (data.ofSets && variable < data.nFirst) {
    return `${name} is a column, and this screen tested sets. Listed are the pairs of sets in which it is one of the best pair of members.`;
  }
  if (!data.tested[variable]) return `${name} is in the data, but these results have no tested pair of it.`;
  if (!has("qvalue")) return `${name} was tested, but without p-values no pair is called significant.`;
  const part =
    data.top && data.exactBelow
      ? `the screen kept only each variable's ${whole(data.top)} strongest pairs`
      : "these results may be only part of a screen";
  if (!count)
    return isExact(variable)
      ? `${name} was tested, and has no ${PARTNER}.`
      : `${name} has no ${PARTNER} here, but ${part}.`;
  const held = everyPair.filter(
    (pair) => (pairs.x[pair] === variable || pairs.y[pair] === variable) && isSignificant(pair),
  ).length;
  const found = isExact(variable)
    ? `${name} has ${counted(count, PARTNER)}.`
    : `${name} has at least ${counted(count, PARTNER)}. It may have more, as ${part}.`;
  if (held === count) return found;
  const among = !eachKeeps
    ? ""
    : held === eachKeeps
      ? ", the strongest"
      : `, among them the ${whole(eachKeeps)} strongest`;
  return `${found} The page has room for ${whole(held)}${among}.`;
}

// What the page holds, and what it had to leave out.
function holdingSentences() {
  const held = everyPair.filter(isSignificant).length;
  const inResults = data.partners.reduce((sum, count) => sum + count, 0) / 2;
  const [all, others] = [data.counts.significant, everyPair.length - held];
  const found = [];
  if (inResults < all) {
    const why = data.top
      ? `The screen kept only each variable's ${whole(data.top)} strongest pairs, so the`
      : "The";
    found.push(
      `${why} results have ${whole(inResults)} of the ${whole(all)} significant pairs, and counts marked ${quoted("at least")} may be too low.`,
    );
  }
  const partial = inResults < all || data.exactBelow !== null;
  if (partial && inResults >= all) found.push("These results may be only part of a screen.");
  if (held < inResults) {
    const kept = eachKeeps
      ? `Each variable keeps its count and at least its ${counted(eachKeeps, "strongest partner")}.`
      : "Each variable keeps its count, but some have no pair here.";
    found.push(
      `To stay under 15 MB, the page holds ${whole(held)} of ${inResults < all ? "those" : "the"} ${whole(inResults)} significant pairs. ${kept}`,
    );
  } else if (held) {
    found.push(
      partial
        ? "The page holds all the significant pairs that they have."
        : "The page holds every significant pair.",
    );
  }
  const rest = pairs.nInResults - inResults;
  if (others < rest) found.push(`Of the ${whole(rest)} others, it holds ${whole(others)} of the strongest.`);
  if (data.namesCut) found.push("Some names were too long to store, and end in their column's number.");
  return found.join(" ");
}
