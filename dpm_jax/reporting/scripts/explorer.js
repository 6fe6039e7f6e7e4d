// The explorer: the pairs that answer the view, and what there is to say of the search and filters.

const CONTROLS = [
  "find",
  "show",
  "module",
  "shape",
  "strength",
  "q",
  "names",
  "both",
  "every",
  "logx",
  "logy",
];
const MAIN_COLUMNS = PAIR_COLUMNS.filter(({ main }) => main);
// The pairs in the table.
let shown;

const pairTable = new Table("pairs", {
  choose: (pair) => choose(pair),
  sort: ({ id }) => change({ sort: id, reversed: view.sort === id && !view.reversed ? "1" : "" }),
  mark(row, pair) {
    row.classList.toggle("weak", !isSignificant(pair) && !Number.isNaN(number("qvalue", pair)));
    row.setAttribute("aria-current", pair === chosen && (!narrow.matches || Boolean(view.x)));
  },
});

const chip = (text, action) => button(text, action, { class: "chip" });
const lookUp = (variable) =>
  chip(`${middleCut(brief(names[variable]), 44)} (${partnerCount(variable)})`, () =>
    explore({ find: names[variable] }),
  );
const removing =
  ({ key }) =>
  () => (change({ [key]: DEFAULT_VIEW[key] }), goTo("explore", "nearest"));

function aboutSearch() {
  const [text, exact] = [view.find.trim(), variablesNamed(view.find)];
  if (!text) return [];
  if (!sought.size) return [[`No name holds ${quoted(text)}.`]];
  if (!exact.length)
    return [[`${counted(sought.size, "name")} ${sought.size > 1 ? "match" : "matches"} ${quoted(text)}.`]];
  return exact.map((variable) => {
    const module = moduleOf.get(variable);
    const link = module
      ? [" It is in ", chip(`module ${module}`, () => explore({ module: String(module) }))]
      : [];
    return [variableSentences(variable), ...link];
  });
}

// Which filters hide some of the pairs of whatever was looked up.
function aboutHidden(unfiltered, filters) {
  if (!view.find.trim() && shown.length) return [];
  return filters.flatMap((filter) => {
    const hidden = unfiltered.filter((pair) => !filter.test(pair)).length;
    const some = hidden < unfiltered.length ? `${whole(hidden)} of the` : hidden > 1 ? "all" : "the";
    const words = `The filter ${quoted(filter.words)} hides ${some} ${counted(unfiltered.length, "pair")}. `;
    return hidden ? [[words, chip("Remove it", removing(filter))]] : [];
  });
}

function aboutFilters() {
  const [found, members] = [[], modules.get(Number(view.module))];
  if (members && !view.find.trim()) {
    const listed = someOf(
      members.map((one) => brief(names[one])),
      8,
    );
    found.push(`Module ${view.module} has ${counted(members.length, "variable")}, hubs first: ${listed}.`);
  }
  if (view.names.trim()) {
    const { known, unknown } = pastedNames(view.names);
    found.push(
      `The list has ${counted(known.size, "known name")}.${unknown.length ? ` Unknown: ${someOf(unknown, 30)}.` : ""}`,
    );
  }
  for (const key of ["q", "strength"]) {
    if (view[key] && !(Number(view[key]) >= 0 && Number(view[key]) <= 1))
      found.push(`${quoted(view[key])} is no ${key}: give a number from 0 to 1, such as 0.01.`);
  }
  if (view.show !== "all" && Number(view.q) > (data.fdr ?? 1))
    found.push(
      `Pairs above q = ${data.fdr} are not significant. To see those too, show ${quoted(SHOWN.all.title)}.`,
    );
  if (view.x && linkedPair() === undefined)
    found.push(`The link names the pair ${view.x} and ${view.y}, which this page does not hold.`);
  return found.map((text) => [text]);
}

function showControls() {
  for (const key of CONTROLS) {
    const control = byId(key);
    if (control.type === "checkbox") control.checked = Boolean(view[key]);
    else if (control.value !== view[key]) control.value = view[key];
    if (control.selectedIndex === -1) control.value = view[key] = DEFAULT_VIEW[key];
  }
}

function showExplorer() {
  showControls();
  sought = new Set(variablesSought(view.find));
  const [unfiltered, filters] = [pairsOf(sought), activeFilters()];
  const [column, reversed] = [PAIR_COLUMNS.find(({ id }) => id === view.sort), Boolean(view.reversed)];
  shown = sorted(
    unfiltered.filter((pair) => filters.every(({ test }) => test(pair))),
    column,
    reversed,
  );
  chosen = linkedPair() ?? shown[0];
  byId("pairs").classList.toggle("every", Boolean(view.every));
  byId("pairs").classList.toggle("sought", sought.size === 1);
  pairTable.show(shown, view.every ? PAIR_COLUMNS : MAIN_COLUMNS, column, reversed);
  const lines = [...aboutSearch(), ...aboutHidden(unfiltered, filters), ...aboutFilters()];
  byId("answer").replaceChildren(...lines.map((parts) => element("p", {}, ...parts)));
  const order = column || shown.length < 2 ? "" : ", strongest evidence first";
  byId("count").replaceChildren(counted(shown.length, "pair"), element("span", {}, order));
  byId("active").replaceChildren(
    ...filters.map((filter) =>
      filled(
        chip(`${filter.words} \u00d7`, removing(filter)),
        { "aria-label": `Remove the filter ${filter.words}` },
        [],
      ),
    ),
  );
  byId("copied-names").hidden = true;
}

// A module's members, or else the variables of the pairs shown, without one that was looked up.
function listedNames() {
  const onlyModule = !view.find.trim() && activeFilters().length === 1;
  const variables = (onlyModule && modules.get(Number(view.module))) || shown.flatMap(endsOf);
  const lookedUp = variablesNamed(view.find);
  return [
    ...new Set(variables.filter((one) => !lookedUp.includes(one)).map((one) => notFormula(names[one]))),
  ];
}

function offerChoices() {
  const option = (value, text = value) => element("option", { value }, text);
  const offered = Object.entries(SHOWN).filter(
    ([key, { test }]) => key === "all" || (key === "direct" ? has(key) : everyPair.some(test)),
  );
  byId("show").append(...offered.map(([key, { title }]) => option(key, title)));
  const kinds = everyKind();
  byId("shape").append(...kinds.map((kind) => option(kind)));
  byId("module").append(
    ...[...modules].map(([module, members]) =>
      option(module, `${module} (${counted(members.length, "variable")})`),
    ),
  );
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
  const room = leading.slice(0, 3).some((one) => brief(names[one]).length > 20) ? 2 : 4;
  if (leading.length)
    byId("leading").append(
      compared ? "Most changed: " : "Most linked: ",
      ...leading.slice(0, room).map(lookUp),
    );
  byId("holding").textContent = holdingSentences();
}
