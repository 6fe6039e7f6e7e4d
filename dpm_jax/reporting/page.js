// The page: it joins the controls to the view, and shows the view.

const FILTERS = ["find", "module", "show", "q", "strength", "shape", "names", "both"];
const PLOT_OPTIONS = ["logx", "logy"];
const COLUMNS = pairColumns();
const narrow = matchMedia("(max-width: 900px)");
// The pairs in the table, the one that is plotted, and what the heat map was last drawn for.
let shown, chosen, mapped;

const pairTable = new Table("pairs", COLUMNS, {
  choose,
  sort: ({ id }) => change({ sort: id, reversed: view.sort === id && !view.reversed ? "1" : "" }),
  mark(row, pair) {
    row.classList.toggle("weak", !isSignificant(pair) && !Number.isNaN(number("qvalue", pair)));
    row.setAttribute("aria-current", pair === chosen);
  },
});

const moduleTable =
  modules.size &&
  new Table("modules", MODULE_COLUMNS, {
    choose: (module) => explore({ module: String(module) }),
    mark: (row, module) => row.setAttribute("aria-current", String(module) === view.module),
  });

function remember() {
  try {
    history.replaceState(null, "", linkOfView());
  } catch {
    // Browsers refuse this when it comes too often, and the link's button does not need it.
  }
}

function change(changes) {
  Object.assign(view, { x: "", y: "" }, changes);
  showView();
  remember();
}

// Starts afresh from a variable or a module.
function explore(changes) {
  change({ ...DEFAULT_VIEW, ...changes });
  goTo("explore");
}

function goTo(id) {
  byId(id).focus({ preventScroll: true });
  byId(id).scrollIntoView();
}

function choose(pair) {
  [chosen, view.x, view.y] = [pair, ...endsOf(pair).map((variable) => names[variable])];
  showPair();
  remember();
  byId("pair").scrollTop = 0;
  if (narrow.matches) goTo("pair");
  else byId("chosen").scrollIntoView({ block: "nearest" });
}

const lookUp = (variable, text = names[variable]) =>
  button(text, () => explore({ find: names[variable] }), { class: "chip" });

function aboutVariable() {
  const found = variablesNamed(view.find);
  if (!found.length) {
    const part = view.find.trim().toLowerCase();
    const alike = [...byName].filter(([name]) => name.includes(part)).map(([, [variable]]) => variable);
    const offered = alike
      .slice(0, 12)
      .map((variable) =>
        button(names[variable], () => (change({ find: names[variable] }), byId("find").focus()), {
          class: "chip",
        }),
      );
    const more = alike.length
      ? ` It is part of ${counted(alike.length, "name")}${alike.length > 12 ? ", such as" : ""}: `
      : "";
    return [
      element(
        "p",
        {},
        `${quoted(view.find.trim())} is unknown: no variable has that name.${more}`,
        ...offered,
      ),
    ];
  }
  return found.map((variable) => {
    const module = moduleOf.get(variable);
    const link = module
      ? [
          " It is in ",
          button(`module ${module}`, () => explore({ module: String(module) }), { class: "chip" }),
        ]
      : [];
    return element("p", {}, variableSentences(variable), ...link);
  });
}

function aboutFilters() {
  const found = view.find.trim() ? aboutVariable() : [];
  const say = (text) => found.push(element("p", {}, text));
  const members = modules.get(Number(view.module));
  if (members)
    say(
      `Module ${view.module} has ${counted(members.length, "variable")}, hubs first: ${someOf(
        members.map((one) => names[one]),
        60,
      )}.`,
    );
  if (view.names.trim()) {
    const { known, unknown } = pastedNames(view.names);
    say(
      `The list has ${counted(known.size, "known name")}.${unknown.length ? ` Unknown: ${someOf(unknown, 30)}.` : ""}`,
    );
  }
  for (const key of ["q", "strength"]) {
    if (view[key] && !(Number(view[key]) >= 0 && Number(view[key]) <= 1))
      say(`${quoted(view[key])} is no ${key}: give a number from 0 to 1, such as 0.01.`);
  }
  if (view.show !== "all" && Number(view.q) > (data.fdr ?? 1))
    say(
      `Pairs above q = ${data.fdr} are not significant. To see those too, show ${quoted("all in this page")}.`,
    );
  if (view.x && linkedPair() === undefined)
    say(`The link names the pair ${view.x} and ${view.y}, which this page does not hold.`);
  return found;
}

function showView() {
  for (const key of [...FILTERS, ...PLOT_OPTIONS]) {
    const control = byId(key);
    if (control.type === "checkbox") control.checked = Boolean(view[key]);
    else if (control.value !== view[key]) control.value = view[key];
    if (control.selectedIndex === -1) control.value = view[key] = DEFAULT_VIEW[key];
  }
  if (view.names) byId("list").open = true;
  const column = COLUMNS.find(({ id }) => id === view.sort);
  shown = sorted(matchingPairs(), column, Boolean(view.reversed));
  chosen = linkedPair() ?? shown[0];
  pairTable.show(shown, column, Boolean(view.reversed));
  byId("answer").replaceChildren(...aboutFilters());
  byId("count").textContent =
    `${counted(shown.length, "pair")} shown${column || !shown.length ? "" : ", most evidence first"}`;
  byId("copied").hidden = true;
  if (moduleTable) moduleTable.remark();
  showPair();
  showHeatMap();
}

const widthFor = (id) => Math.max(260, Math.floor(byId(id).clientWidth));

function showPair() {
  pairTable.remark();
  byId("pair").hidden = chosen === undefined;
  if (chosen === undefined) return;
  write(
    "chosen",
    endsOf(chosen)
      .map((variable) => names[variable])
      .join(" and "),
  );
  write("chosen-words", pairSentences(chosen));
  byId("chosen-words").classList.toggle("caution", restsOnFewRows(chosen));
  const figures = COLUMNS.filter(
    ({ id, text }) => /^(strength|spearman$|qvalue|percentile)/.test(id) && text(chosen),
  );
  const listed = figures.map(({ title, text }) => `${title} = ${text(chosen)}`).join("; ");
  byId("chosen-numbers").textContent = `${listed}${listed && ". "}${numbersSentence(chosen)}`;
  byId("chosen-links").replaceChildren(
    ...endsOf(chosen).map((variable) =>
      lookUp(variable, `Partners of ${names[variable]} (${partnerCount(variable)})`),
    ),
  );

  const plottable = drawnOf(chosen).every((variable) => stores.has(variable));
  byId("plots").hidden = !plottable;
  byId("no-plot").textContent = plottable
    ? ""
    : drawnOf(chosen).includes(-1)
      ? "These sets have no pair of members to plot."
      : `No plot: to stay under 15 MB, the page holds the values of only the ${counted(stores.size, "variable")} of the strongest pairs. A report of fewer pairs would have it.`;
  if (!plottable) return;
  const classes = classesOf(chosen);
  PLOT_OPTIONS.forEach((key, side) => {
    byId(key).parentElement.hidden = Boolean(classes[side]);
    byId(key).nextSibling.textContent = classes.some(Boolean) ? " log scale" : ` log ${"xy"[side]}`;
  });
  byId("tested").parentElement.hidden = classes.every(Boolean);
  for (const kind of classes.every(Boolean) ? ["raw"] : ["raw", "tested"]) {
    byId(kind).replaceChildren(pairPlot(chosen, kind, Math.min(640, widthFor(kind))));
  }
}

function showHeatMap() {
  const members = modules.get(Number(view.module))?.slice(0, MOST_IN_MAP);
  const [rows, along] = members ? [members, members] : [data.heatMap?.rows, data.heatMap?.columns];
  const wanted = `${view.module} ${widthFor("heat-map")}`;
  if (!rows || wanted === mapped) return;
  mapped = wanted;
  byId("mapped").textContent = members
    ? `Module ${view.module}: its ${whole(members.length)} most central variables, hubs first.`
    : "The variables of the strongest pairs, with like ones side by side.";
  byId("heat-map").replaceChildren(heatMap(rows, along, widthFor("heat-map")));
}

// A module's members, or else the variables of the pairs shown, without one that was looked up.
function listedNames() {
  const onlyModule = FILTERS.every((key) => key === "module" || view[key] === DEFAULT_VIEW[key]);
  const variables = (onlyModule && modules.get(Number(view.module))) || shown.flatMap(endsOf);
  const sought = view.find.trim() ? variablesNamed(view.find) : [];
  return [...new Set(variables.filter((one) => !sought.includes(one)).map((one) => notFormula(names[one])))];
}

function offerChoices() {
  const option = (value, text) => element("option", { value }, text);
  const kinds = [...new Set(everyPair.map(kindOf))].sort();
  byId("shape").append(...kinds.map((kind) => option(kind, kind)));
  byId("module").append(
    ...[...modules].map(([module, members]) =>
      option(module, `${module} (${counted(members.length, "variable")})`),
    ),
  );
  if (has("spearman")) byId("show").append(option("missed", "missed by correlation"));
  const usable = {
    module: modules.size,
    shape: kinds.some((kind) => kind !== "unclear"),
    q: has("qvalue"),
    strength: compared || has("strength"),
  };
  for (const [key, useful] of Object.entries(usable)) byId(key).parentElement.hidden = !useful;

  const leading = upTo(names.length)
    .filter((one) => data.partners[one])
    .sort((a, b) => data.partners[b] - data.partners[a]);
  const links = leading.slice(0, 5).map((one) => lookUp(one, `${names[one]} (${partnerCount(one)})`));
  if (links.length) byId("leading").append(`With the most ${PARTNER}s: `, ...links);
  byId("holding").textContent = holdingSentences();
}

function listen() {
  for (const key of [...FILTERS, ...PLOT_OPTIONS]) {
    byId(key).addEventListener("input", ({ target }) => {
      const value = target.type === "checkbox" ? (target.checked ? "1" : "") : target.value;
      if (key === "find" && /\.html?#/i.test(value) && !variablesNamed(value).length) {
        readLink(value.slice(value.indexOf("#")).trim());
        return change({ x: view.x, y: view.y });
      }
      if (FILTERS.includes(key)) return change({ [key]: value });
      view[key] = value;
      showPair();
      remember();
    });
  }
  const actions = {
    reset: () => change(DEFAULT_VIEW),
    download: () => saveCsv("pairs.csv", csvOf(shown)),
    "download-modules": () => saveCsv("modules.csv", csvOfModules()),
    "copy-names": () => copy(listedNames().join("\n"), counted(listedNames().length, "name")),
    "copy-link": () =>
      copy(
        linkOfView(),
        "the link",
        "Whoever has their own copy of this file can paste it into the box for looking up.",
      ),
    back: () => pairTable.focus(),
  };
  for (const [id, action] of Object.entries(actions)) byId(id)?.addEventListener("click", action);
  for (const link of document.querySelectorAll("[data-to]"))
    link.addEventListener("click", () => goTo(link.dataset.to));
  for (const saver of document.querySelectorAll("[data-save]")) {
    const { save: id, format } = saver.dataset;
    const name = () =>
      id === "raw" || id === "tested"
        ? [id, ...endsOf(chosen).map((one) => names[one].slice(0, 40))].join("-")
        : id;
    saver.addEventListener("click", () => savePlot(byId(id).firstChild, name(), format));
  }
  byId("heat-map").addEventListener("click", ({ target }) => {
    if (target.dataset.pair) choose(Number(target.dataset.pair));
  });
  addEventListener("hashchange", () => (readLink(location.hash), showView()));

  let width = document.body.clientWidth;
  new ResizeObserver(() => {
    if (width === document.body.clientWidth) return;
    width = document.body.clientWidth;
    requestAnimationFrame(() => {
      byId("histogram")?.replaceChildren(histogram(widthFor("histogram")));
      showPair();
      showHeatMap();
    });
  }).observe(document.body);
}

byId("loading").hidden = true;
byId("explorer").hidden = !everyPair.length;
if (moduleTable) moduleTable.show([...modules.keys()]);
offerChoices();
readLink(location.hash);
showView();
byId("histogram")?.replaceChildren(histogram(widthFor("histogram")));
listen();
// A link goes straight to its view, but never past a warning.
if (location.hash.length > 1 && !byId("notes")) byId("explore").scrollIntoView();
document.body.dataset.ready = "";
