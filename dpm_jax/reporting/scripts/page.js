// The page: it joins the controls to the view, and shows the view.

const moduleTable =
  modules.size &&
  new Table("modules", {
    choose: (module) => explore({ module: String(module) }),
    mark: (row, module) => row.setAttribute("aria-current", String(module) === view.module),
  });

function showView() {
  showExplorer();
  showPair();
  showHeatMap();
  if (moduleTable) moduleTable.remark();
}

function change(changes, typedIn) {
  Object.assign(view, { x: "", y: "" }, changes);
  remember(typedIn);
  showView();
}

function goTo(id, block = "start") {
  byId(id).closest("details")?.setAttribute("open", "");
  byId(id).focus({ preventScroll: true });
  byId(id).scrollIntoView({ block });
}

// Starts afresh from a variable or a module.
function explore(changes) {
  change({ ...DEFAULT_VIEW, ...changes });
  goTo("explore");
}

// From the table, the list stays as it is. From elsewhere, the page goes to a `fresh` view.
function choose(pair, fresh) {
  byId("pair").scrollTop = 0;
  if (fresh) {
    change({ ...fresh, ...namesOf(pair) });
    if (!narrow.matches) goTo("explore");
    return;
  }
  chosen = pair;
  Object.assign(view, namesOf(pair));
  remember();
  pairTable.remark();
  showPair();
  if (!narrow.matches) byId("pair").scrollIntoView({ block: "nearest" });
}

function closePair() {
  Object.assign(view, { x: "", y: "" });
  remember();
  showPair();
}

function changePlot(changes) {
  Object.assign(view, changes);
  remember("plot");
  showPlot();
}

// A link opens at its view. Going back or forward, the browser keeps the reader's place.
function followLink() {
  const [hash, seen] = [location.hash, history.state];
  Object.assign(view, viewOfLink(hash));
  lastTypedIn = undefined;
  showView();
  if (hash.length > 1 && !seen) byId("explore").scrollIntoView();
}

function listenToControls() {
  for (const key of CONTROLS) {
    byId(key).addEventListener("input", ({ target }) => {
      const value = target.type === "checkbox" ? (target.checked ? "1" : "") : target.value;
      if (key.startsWith("log")) changePlot({ [key]: value });
      else if (key === "find" && /\.html?#/i.test(value) && !variablesNamed(value).length)
        change(viewOfLink(value));
      else change({ [key]: value }, target.matches("select, [type=checkbox]") ? undefined : key);
    });
  }
  const actions = {
    more() {
      byId("filters").hidden = !byId("filters").hidden;
      byId("more").setAttribute("aria-expanded", !byId("filters").hidden);
    },
    back: closePair,
    download: () => saveCsv(nameOfPairs(), csvOf(shown)),
    "download-modules": () => saveCsv(["modules"], csvOfModules()),
    "copy-names": () => copy("copied-names", listedNames().join("\n"), counted(listedNames().length, "name")),
    "copy-link": () =>
      copy(
        "copied-link",
        linkOfView(namesOf(chosen)),
        "the link",
        "Whoever has their own copy of this file can paste it into the box for looking up.",
      ),
  };
  for (const [id, action] of Object.entries(actions)) byId(id)?.addEventListener("click", action);
  const onEach = (selector, action) =>
    document
      .querySelectorAll(selector)
      .forEach((node) => node.addEventListener("click", () => action(node.dataset)));
  onEach("[data-to]", ({ to }) => goTo(to));
  onEach("[data-plot]", ({ plot }) => changePlot({ plot }));
  onEach("[data-save]", ({ save: id, format }) => savePlot(byId(id).firstChild, nameOfPlot(id), format));
  byId("heat-map").addEventListener("click", ({ target }) => {
    if (target.dataset.pair) choose(Number(target.dataset.pair), view);
  });
  byId("pair").addEventListener("cancel", closePair);
}

function drawToWidth() {
  showFindings();
  byId("histogram")?.replaceChildren(histogram(widthFor("histogram")));
  if (moduleTable) moduleTable.show([...modules.keys()], MODULE_COLUMNS);
}

function listenToWidth() {
  let [width, wasNarrow] = [document.body.clientWidth, narrow.matches];
  new ResizeObserver(() => {
    if (width === document.body.clientWidth) return;
    width = document.body.clientWidth;
    requestAnimationFrame(() => {
      drawToWidth();
      if (wasNarrow === narrow.matches) (showPair(), showHeatMap());
      else showView();
      wasNarrow = narrow.matches;
    });
  }).observe(document.body);
}

byId("loading").hidden = true;
byId("explorer").hidden = !everyPair.length;
byId("overviews").hidden = !data.heatMap;
const cautions = [...document.querySelectorAll(".caution summary")].map((one) => one.textContent);
byId("cautions").textContent = cautions.length ? `For the whole report: ${cautions.join(" ")}` : "";
offerChoices();
drawToWidth();
followLink();
listenToControls();
listenToSearch((variable) => change({ find: names[variable] }, "find"));
listenToPoints();
listenToWidth();
addEventListener("popstate", followLink);
document.body.dataset.ready = "";
