// The panel of the chosen pair. On a narrow screen it covers the page until it is closed.

let chosen;
const widthFor = (id) => Math.max(240, Math.floor(byId(id).clientWidth));
const shownPlot = () => plotsOf(chosen).find((one) => one === view.plot) ?? plotsOf(chosen)[0];

function openPanel() {
  const panel = byId("pair");
  const covers = narrow.matches && chosen !== undefined && linkedPair() === chosen;
  if (panel.matches(":modal") && !covers) panel.close();
  if (covers && !panel.matches(":modal")) {
    panel.open = false;
    panel.showModal();
    byId("chosen").focus();
  }
  if (!covers) panel.open = !narrow.matches && chosen !== undefined;
  return panel.open;
}

function showPlot() {
  const plottable = isPlottable(chosen);
  byId("plots").hidden = !plottable;
  for (const saver of document.querySelectorAll("[data-save=plot]")) saver.hidden = !plottable;
  byId("no-plot").textContent = plottable
    ? ""
    : endsOf(chosen).every(isOutcome)
      ? "Both are censored times, which no plot of points would show fairly."
      : drawnOf(chosen).includes(-1)
        ? "These sets have no pair of members to plot."
        : `No plot: to stay under 15 MB, the page holds the values of only the ${counted(stores.size, "variable")} of the strongest pairs.`;
  write("described", plottable ? numbersSentence(chosen, shownPlot()) : "");
  if (!plottable) return;
  const [shown, classes] = [shownPlot(), classesOf(chosen).filter(Boolean).length];
  for (const tab of document.querySelectorAll("[data-plot]")) {
    tab.hidden = !plotsOf(chosen).includes(tab.dataset.plot);
    tab.setAttribute("aria-pressed", tab.dataset.plot === shown);
  }
  byId("logx").parentElement.hidden = shown !== "raw" || classes > 1 || hasOutcome(chosen);
  byId("logy").parentElement.hidden = shown !== "raw" || classes > 0 || hasOutcome(chosen);
  byId("logx").closest(".tabs").hidden = plotsOf(chosen).length === 1 && byId("logx").parentElement.hidden;
  nameSample();
  byId("plot").replaceChildren(pairPlot(chosen, shown, widthFor("plot")));
}

function showPair() {
  if (!openPanel()) return;
  const ends = inOrder(chosen, endsOf(chosen));
  byId("chosen").replaceChildren(
    ...breakable(names[ends[0]]),
    element("span", {}, " and "),
    ...breakable(names[ends[1]]),
  );
  write("chosen-words", pairSentences(chosen));
  byId("chosen-words").classList.toggle("caution", restsOnFewRows(chosen));
  const figures = PAIR_COLUMNS.filter(
    ({ id, text }) =>
      !/^(x|y|shape|view|direct|drivers|spearman_.*)$/.test(id) &&
      text(chosen) &&
      !(id === "spearman" && hasOutcome(chosen)),
  );
  byId("chosen-numbers").replaceChildren(
    ...figures.map(({ title, text }) =>
      element("div", {}, element("dt", {}, title), element("dd", {}, text(chosen))),
    ),
  );
  byId("chosen-links").replaceChildren(
    element("span", { class: "hint" }, compared ? "Changed links of " : "Partners of "),
    ...ends.map(lookUp),
  );
  byId("copied-link").hidden = true;
  showPlot();
}
