// The sheet that a plot is drawn on, and text that fits it. A plot needs no style sheet.

const [BLUE, RUST, INK, GREY, FAINT] = ["#175a8a", "#c8500f", "#17232e", "#56636f", "#e8ebee"];
const [FONT, LINE] = ["Helvetica, Arial, sans-serif", 16];
const ruler = document.createElement("canvas").getContext("2d");

function widthOf(text, size = 12, weight = "normal") {
  ruler.font = `${weight} ${size}px ${FONT}`;
  return ruler.measureText(spelledOut(text)).width;
}

// Short labels that stay apart: those that would look alike show where they differ.
function distinctLabels(texts, most) {
  const labels = texts.map((text) => middleCut(text, most));
  const alike = () =>
    [...grouped(upTo(texts.length), (i) => labels[i]).values()].filter((group) => group.length > 1);
  for (const group of alike()) {
    const letters = group.map((i) => [...texts[i]]);
    const differs = letters[0].findIndex((letter, place) => letters.some((other) => other[place] !== letter));
    const from = Math.max(0, differs - 6);
    if (differs >= 0)
      group.forEach(
        (i, k) => (labels[i] = middleCut(`${from ? "\u2026" : ""}${letters[k].slice(from).join("")}`, most)),
      );
  }
  for (const group of alike()) group.forEach((i, k) => (labels[i] += ` [${k + 1}]`));
  return labels;
}

function wrapped(text, width, weight) {
  const lines = [""];
  const fits = (line) => widthOf(line.trimEnd(), 12, weight) <= width;
  for (const piece of text.split(/(?<=[ _])/)) {
    for (const part of fits(piece) ? [piece] : [...piece]) {
      if (lines.at(-1) && !fits(lines.at(-1) + part)) lines.push("");
      lines[lines.length - 1] += part;
    }
  }
  return lines;
}

// A drawing that grows downwards from `top`.
class Sheet {
  constructor(width, label) {
    [this.width, this.top] = [width, 4];
    this.node = shape("svg", {
      role: "img",
      "aria-label": spelledOut(label),
      "font-family": FONT,
      "font-size": 12,
      fill: INK,
    });
    this.add("rect", { width: "100%", height: "100%", fill: "white" });
  }

  add(tag, attributes, ...children) {
    return this.node.appendChild(shape(tag, attributes, ...children));
  }

  // Returns the height that it took.
  textAt(text, left, top, width, attributes = {}) {
    const x = attributes["text-anchor"] === "middle" ? left + width / 2 : left;
    const lines = wrapped(text, width, attributes["font-weight"]);
    this.add(
      "text",
      attributes,
      ...lines.map((line, i) => shape("tspan", { x, y: top + 12 + LINE * i }, line)),
    );
    return LINE * lines.length;
  }

  write(text, attributes) {
    this.top += this.textAt(text, 2, this.top, this.width - 4, attributes) + 2;
  }

  finished() {
    const [width, height] = [this.width, this.top + 4];
    return filled(this.node, { width, height, viewBox: `0 0 ${width} ${height}` }, []);
  }
}
