// How many partners a variable has, and how many pairs the page holds, in words.

const PARTNER = compared ? "changed link" : "significant partner";

// Beyond `top`, the results may lack a stronger partner than those that they have.
const eachKeeps = Math.min(pairs.eachKeeps, data.top ?? Infinity);
const isExact = (variable) => data.exactBelow === null || data.partners[variable] < data.exactBelow;
const partnerCount = (variable) => `${isExact(variable) ? "" : "at least "}${whole(data.partners[variable])}`;

function variableSentences(variable) {
  const count = data.partners[variable];
  const twice = data.across && !data.ofSets && variablesNamed(names[variable]).length > 1;
  const name =
    brief(names[variable]) + (twice ? ` (${variable < data.nFirst ? "first" : "second"} table)` : "");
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
  } else if (held && !partial) found.push("The page holds every significant pair.");
  const rest = pairs.nInResults - inResults;
  if (others < rest)
    found.push(`Of the ${whole(rest)} others, the page holds ${whole(others)} of the strongest.`);
  if (data.namesCut) found.push("Some names were too long to store, and end in their column's number.");
  return found.join(" ");
}
