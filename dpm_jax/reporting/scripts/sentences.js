// What was found for a pair, in sentences.

const turns = (extreme) => (a, b) => `${a} tends to be ${extreme} at middling values of ${b}.`;
const swapped = (sentence) => (x, y) => sentence(y, x);

// Each takes the names of x and y.
const SHAPES = new Map(
  Object.entries({
    rising: () => "The two rise together.",
    falling: () => "One falls as the other rises.",
    "y U": swapped(turns("lowest")),
    "y arch": swapped(turns("highest")),
    "x U": turns("lowest"),
    "x arch": turns("highest"),
    "U-shaped": () => "The link turns once, as a U or an arch.",
    "y widens": (x, y) => `The spread of ${y} widens as ${x} rises.`,
    "y narrows": (x, y) => `The spread of ${y} narrows as ${x} rises.`,
    "both spread": () => "Both are far from their usual values in the same samples, in either direction.",
    spread: () => "The link lies in the spread of the values, and not in their typical size.",
    other: () => "The two are linked, but in no simple shape.",
    "": () => "The two are linked, but the shape is unclear.",
    [FEW_ROWS]: () => "This link rests on a few samples. Check them before you build on it.",
    shift: () => "The classes differ in their typical values.",
    "one pair": () => "The link lies in one pair of members.",
    "shared factor": () => "The link lies in a pattern that many members follow.",
    "shared spread": () => "The link lies in samples that are unusual on both sides at once.",
    "many weak links": () => "The link lies in many weakly linked pairs of members.",
    "many links": () => "The link lies in many linked pairs of members.",
  }),
);

// Each takes the names of the two conditions.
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

// Each takes the marker's name, and any class of it with a high risk.
const RISKS = new Map(
  Object.entries({
    "risk rises": (marker) => `The risk rises with ${marker}: higher values go with earlier events.`,
    "risk falls": (marker) => `The risk falls as ${marker} rises: higher values go with later events.`,
    "risk differs": (marker, label) => `The risk is higher where ${marker} is ${quoted(label)}.`,
    "U-shaped": (marker) =>
      `The risk at both ends of the range of ${marker} differs from that in the middle.`,
    crossing: (marker) => `The link between ${marker} and the risk changes with time.`,
  }),
);

function riskSentence(pair, both) {
  if (endsOf(pair).every(isOutcome)) return "The times to the two events are linked.";
  const marker = both[isOutcome(pairs.x[pair]) ? 1 : 0];
  const sentence = RISKS.get(formOf(pair))?.(marker, singledOut(pair)?.label);
  return sentence ?? `The risk is linked to ${marker}, but in no clear shape.`;
}

function changeSentence(change) {
  if (!change) return "The link differs between the conditions, in no one clear way.";
  if (conditions.length > 2) return `The link in ${change} differs from that in the other conditions.`;
  return CHANGES.get(change)?.(...conditions);
}

function shapeSentence(pair, both) {
  const [form, single] = [formOf(pair), singledOut(pair)];
  if (compared) return changeSentence(form);
  if (hasOutcome(pair)) return riskSentence(pair, both);
  if (single && form === "shift") {
    const [classes, numbers] = [both[single.side], both[1 - single.side]];
    return single.ofTwo
      ? `${numbers} is higher where ${classes} is ${quoted(single.label)}.`
      : `${numbers} differs by ${classes}, and ${quoted(single.label)} stands out most.`;
  }
  const drivers = ["x_driver", "y_driver"].map((name) => word(name, pair));
  const standing = drivers.map((label, side) =>
    label && classesOf(pair)[side] ? ` The class of ${both[side]} that stands out is ${quoted(label)}.` : "",
  );
  const ofClasses = classesOf(pair).every(Boolean) && form !== FEW_ROWS;
  return (
    (ofClasses ? "Some of their classes go together." : (SHAPES.get(form)?.(...both) ?? "")) +
    standing.join("")
  );
}

function lagSentence(lag, [x, y]) {
  if (lag === 0) return "The link is strongest with no lag.";
  return lag && `${lag > 0 ? y : x} comes ${counted(Math.abs(lag), "step")} after ${lag > 0 ? x : y}.`;
}

// What the innovations are, in this study.
const LOCAL = data.used.time
  ? "what the earlier samples do not predict"
  : data.used.coordinates
    ? "what nearby places do not predict"
    : "what a unit's other samples do not predict";

function partsSentence(pair) {
  const [within, between] = ["within", "between"].map((part) => number(`spearman_${part}`, pair));
  const unit = (data.used.units ?? "unnamed values").replace("unnamed values", "unit");
  const parts = [
    !Number.isNaN(within) && `${signed(within)} within each ${unit}`,
    !Number.isNaN(between) && `${signed(between)} from one ${unit} to another`,
  ].filter(Boolean);
  return parts.length && `The rank correlation is ${parts.join(", and ")}.`;
}

function pairSentences(pair) {
  if (!isSignificant(pair) && has("qvalue"))
    return "This pair is not significant: what the plot shows may be chance.";
  const both = endsOf(pair).map((variable) => brief(names[variable]));
  const toCheck = restsOnFewRows(pair) && isPlottable(pair) ? extremeSamples(sidesOf(pair, "tested")) : [];
  return [
    has("shape") || compared ? shapeSentence(pair, both) : "",
    toCheck.length && `The most extreme are ${toCheck.map(sampleName).join(", ")}.`,
    lagSentence(number("lag", pair), both),
    isLocal(pair) && `The link shows in ${LOCAL}.`,
    partsSentence(pair),
    isMissed(pair) && "A rank correlation would miss it.",
    has("direct") &&
      (isDirect(pair)
        ? "The link is probably direct: the other measured variables do not explain it."
        : "It was not shown to be direct: other variables may explain it."),
  ]
    .filter(Boolean)
    .join(" ");
}

// Which values the pair's numbers describe, if those are not simply the ones that are plotted.
function numbersSentence(pair, shown) {
  if (data.asTested === false) {
    return "The numbers describe the values as the screen treated them. The report was not told how, so the plot may show something else.";
  }
  const assumed = data.asTested ? "" : ", if the screen was run as the report was told";
  const ofSets = data.ofSets
    ? "The numbers are for whole sets. The plot shows their best pair of members. "
    : "";
  if (shown === "tested" && !assumed) return ofSets;
  if (isLocal(pair)) return `${ofSets}The numbers describe ${LOCAL}, and not the raw values${assumed}.`;
  if (data.adjusted)
    return `${ofSets}The numbers describe the values adjusted for ${data.adjustedFor}, and not the raw ones${assumed}.`;
  return ofSets + (assumed && `The numbers describe the raw values${assumed}.`);
}
