// What a reader takes away: tables, lists, links and plots.

// A spreadsheet would compute text that starts so. The command's CSV files get the same mark.
const notFormula = (text) => (/^[-=+@\t\r]/.test(text) ? `'${text}` : text);

function field(text) {
  return /[",;\t\r\n]/.test(text) ? `"${notFormula(text).replaceAll('"', '""')}"` : notFormula(text);
}

function csvOf(shown) {
  const exact = (value) => (Number.isNaN(value) ? "" : String(value).replace("Infinity", "inf"));
  const cells = [...columns].map(([name, { values, words }]) => {
    if (name === "significant") return (pair) => (values[pair] ? "True" : "False");
    const fields = words?.map(field);
    return (pair) => (fields ? fields[values[pair]] : exact(values[pair]));
  });
  const lines = shown.map((pair) =>
    [...endsOf(pair).map((one) => field(names[one])), ...cells.map((cell) => cell(pair))].join(","),
  );
  return `${[["x", "y", ...columns.keys()].map(field).join(","), ...lines].join("\n")}\n`;
}

function csvOfModules() {
  const { variables, module, hub } = data.modules;
  return `variable,module,hub\n${Array.from(variables, (one, i) => `${field(names[one])},${module[i]},${hub[i]}\n`).join("")}`;
}

function save(name, blob) {
  const address = URL.createObjectURL(blob);
  element("a", { href: address, download: name.replace(/[^\w.-]+/g, "_") }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

// The mark at the start tells Excel that names beyond ASCII are in UTF-8.
const saveCsv = (name, text) =>
  save(name, new Blob([/[^\0-\x7f]/.test(text) ? "\ufeff" : "", text], { type: "text/csv" }));

async function savePlot(plot, name, format) {
  const text = new XMLSerializer().serializeToString(plot);
  if (format === "svg") return save(`${name}.svg`, new Blob([text], { type: "image/svg+xml" }));
  const image = element("img", { src: `data:image/svg+xml,${encodeURIComponent(text)}` });
  await image.decode();
  const [width, height] = ["width", "height"].map((side) => Number(plot.getAttribute(side)));
  const zoom = Math.min(3, 4000 / Math.max(width, height));
  const canvas = element("canvas", { width: Math.round(zoom * width), height: Math.round(zoom * height) });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((blob) => save(`${name}.png`, blob));
}

// The text is also shown, as a browser may refuse the clipboard.
async function copy(text, what, advice = "") {
  byId("copied").hidden = false;
  byId("copied-text").value = text;
  try {
    await navigator.clipboard.writeText(text);
    byId("copied-words").textContent = `Copied ${what}. ${advice}`;
  } catch {
    byId("copied-words").textContent = `Copy ${what} from here. ${advice}`;
    byId("copied-text").select();
  }
}
