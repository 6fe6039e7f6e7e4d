// Finding variables by their names, or by words in them.

const byName = grouped(upTo(names.length), (variable) => names[variable].trim().toLowerCase());

// Case counts only where it tells two names apart. Two tables may both have a name.
function variablesNamed(text) {
  const name = text.trim().replace(/^'(?=[-=+@])/, "");
  const alike = byName.get(name.toLowerCase()) ?? byName.get(text.trim().toLowerCase()) ?? [];
  const exact = alike.filter((variable) => names[variable].trim() === name);
  return exact.length ? exact : alike;
}

const wordsIn = (text) => text.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
const spaced = names.map((name) => ` ${wordsIn(name).join(" ")}`);

// Those whose names hold every word, in any order. Names whose words start so come first, and
// then the shorter.
function variablesLike(text) {
  const [words, exact] = [wordsIn(text), variablesNamed(text)];
  const holds = (one) =>
    words.length ? words.every((word) => spaced[one].includes(word)) : names[one].includes(text.trim());
  const starts = (one) => words.filter((word) => spaced[one].includes(` ${word}`)).length;
  const alike = upTo(names.length).filter((one) => !exact.includes(one) && holds(one));
  alike.sort((a, b) => starts(b) - starts(a) || names[a].length - names[b].length);
  return [...exact, ...alike];
}

// The variable of that name, or else all that are like it.
function variablesSought(text) {
  if (!text.trim()) return [];
  const exact = variablesNamed(text);
  return exact.length ? exact : variablesLike(text);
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
