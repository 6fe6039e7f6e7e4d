// What a reader takes away: tables, lists, links and plots.

// A spreadsheet would compute text that starts so. The command's CSV files get the same mark.
const notFormula = (text) => (/^[-=+@\t\r]/.test(text) ? `'${text}` : text);

function field(text) {
  return /[",;\t\r\n]/.test(text) ? `"${notFormula(text).replaceAll('"', '""')}"` : notFormula(text);
}

function csvOf(shown) {
  const exact = (value) => (Number.isNaN(value) ? "" : String(value).replace("Infinity", "inf"));
  const cells = [...columns].map(([name, { values, words }]) => {
    if (name === "significant" || name === "direct") return (pair) => (values[pair] ? "True" : "False");
    const fields = words?.map(field);
    return (pair) => (fields ? fields[values[pair]] : exact(values[pair]));
  });
  const forms = has("shape") && !data.ofSets ? ["form"] : [];
  if (forms.length) cells.push((pair) => field(formOf(pair)));
  const lines = shown.map((pair) =>
    [...endsOf(pair).map((one) => field(names[one])), ...cells.map((cell) => cell(pair))].join(","),
  );
  return `${[["x", "y", ...columns.keys(), ...forms].map(field).join(","), ...lines].join("\n")}\n`;
}

function csvOfModules() {
  const { variables, module, hub } = data.modules;
  return `variable,module,hub\n${Array.from(variables, (one, i) => `${field(names[one])},${module[i]},${hub[i]}\n`).join("")}`;
}

// What a file holds, as the parts of its name.
function nameOfPairs() {
  const filters = activeFilters().filter(({ key }) => key !== "show");
  const of = view.find.trim() && `of ${brief(view.find.trim())}`;
  return [SHOWN[view.show].title.toLowerCase(), of, ...filters.map(({ words }) => words)];
}

function nameOfPlot(id) {
  if (id === "histogram") return ["p-values"];
  if (id === "heat-map") return ["heat map", view.module && `module ${view.module}`];
  const [x, y] = inOrder(chosen, endsOf(chosen)).map((one) => brief(names[one]));
  return [x, `and ${y}`, shownPlot() === "raw" ? "raw" : data.adjusted ? "adjusted" : "percentiles"];
}

// The data's name comes first. File systems limit a name's bytes, so a long part loses its middle.
function fileName(parts, format) {
  const study = data.name.replace(/\.(csv|tsv|txt|xlsx?|parquet|h5ad)(\.gz)?\b/gi, "");
  const plain = (text) => (text.match(/[\p{L}\p{N}][\p{L}\p{N}_.]*/gu) ?? []).join("-");
  for (let most = 50; ; most -= 5) {
    const name = [study, ...parts]
      .map((part) => plain(middleCut(part, most)))
      .filter(Boolean)
      .join("-");
    if (new Blob([name]).size < 200 || most <= 5) return `${name}.${format}`;
  }
}

function save(parts, format, blob) {
  const address = URL.createObjectURL(blob);
  element("a", { href: address, download: fileName(parts, format) }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

// The mark at the start tells Excel that names beyond ASCII are in UTF-8.
const saveCsv = (parts, text) =>
  save(parts, "csv", new Blob([/[^\0-\x7f]/.test(text) ? "\ufeff" : "", text], { type: "text/csv" }));

async function savePlot(plot, parts, format) {
  const text = new XMLSerializer().serializeToString(plot);
  if (format === "svg") return save(parts, format, new Blob([text], { type: "image/svg+xml" }));
  const image = element("img", { src: `data:image/svg+xml,${encodeURIComponent(text)}` });
  await image.decode();
  const [width, height] = ["width", "height"].map((side) => Number(plot.getAttribute(side)));
  const zoom = Math.min(3, 4000 / Math.max(width, height));
  const canvas = element("canvas", { width: Math.round(zoom * width), height: Math.round(zoom * height) });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((blob) => save(parts, format, blob));
}

// The text is also shown, as a browser may refuse the clipboard.
async function copy(id, text, what, advice = "") {
  const [words, box] = byId(id).children;
  [byId(id).hidden, box.value, words.textContent] = [false, text, ""];
  try {
    await navigator.clipboard.writeText(text);
    words.textContent = `Copied ${what}. ${advice}`;
  } catch {
    words.textContent = `Copy ${what} from here. ${advice}`;
    box.select();
  }
}
