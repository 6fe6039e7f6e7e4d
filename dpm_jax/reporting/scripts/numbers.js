// Numbers and names, as text for a reader.

const whole = (value) => value.toLocaleString("en");
const counted = (value, noun) => `${whole(value)} ${noun}${value === 1 ? "" : "s"}`;
const fixed = (digits) => (value) => value.toFixed(digits).replace(/^-(?=[0.]+$)/, "");
const small = (value) =>
  value === 0 ? "0" : value < 0.001 ? value.toExponential(value < 1e-9 ? 0 : 1) : value.toPrecision(2);
const quoted = (text) => `\u201c${text}\u201d`;
const someOf = (texts, most) =>
  texts.slice(0, most).join(", ") + (texts.length > most ? ` and ${whole(texts.length - most)} more` : "");
const signed = (value) => fixed(2)(value).replace("-", "\u2212");

function middleCut(text, most) {
  const [letters, half] = [[...text], Math.floor((most - 1) / 2)];
  return letters.length > most
    ? `${letters.slice(0, half).join("")}\u2026${letters.slice(-half).join("")}`
    : text;
}

// A name where there is little room. One that is very long keeps its end, as a taxonomy needs.
function brief(name) {
  const letters = [...name];
  if (letters.length <= 90) return name;
  const end = letters.slice(-45).join("");
  return end.includes(";") ? `\u2026${end.slice(end.indexOf(";") + 1)}` : middleCut(name, 70);
}
