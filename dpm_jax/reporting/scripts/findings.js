// The cards at the top: the strongest finding of each kind, with no variable twice if possible.

const MOST_CARDS = !compared ? 4 : conditions.length > 4 ? 1 : conditions.length > 2 ? 2 : 3;

const MARKER = "Another marker";

// The kinds of finding that get a card, in order, each with its test of a pair.
function kindsOfFinding() {
  const named = (column, wanted) => (pair) => word(column, pair) === wanted;
  if (compared) {
    const changes = new Set(everyPair.map((pair) => word("change", pair)).filter(Boolean));
    const ofEach = [...changes].map((change) => ["Another change", named("change", change)]);
    return [["Strongest change", () => true], ...ofEach];
  }
  if (data.nTimed) {
    const others = ["risk rises", "risk falls", "risk differs"].map((one) => [MARKER, named("shape", one)]);
    return [["Strongest marker of the outcome", hasOutcome], ...others];
  }
  return [
    [has("direct") ? "Strongest direct link" : "Strongest link", (pair) => !has("direct") || isDirect(pair)],
    ["Strongest falling link", (pair) => named("shape", "falling")(pair) && !isMissed(pair)],
    ["Strongest with a lag", (pair) => number("lag", pair)],
    ["Missed by correlation", isMissed],
    ["A curved link", (pair) => named("shape", "U-shaped")(pair) && !isMissed(pair)],
  ];
}

function findings() {
  const candidates = everyPair.filter(
    (pair) => isSignificant(pair) && isPlottable(pair) && !restsOnFewRows(pair),
  );
  const [found, used] = [new Map(), new Set()];
  function add(title, test) {
    if (found.size === MOST_CARDS) return;
    const open = candidates.filter((pair) => !found.has(pair) && test(pair));
    const fresh = title.startsWith("Strongest")
      ? undefined
      : open.find((pair) => !endsOf(pair).some((one) => used.has(one)));
    const pair = fresh ?? open[0];
    if (pair === undefined) return;
    found.set(pair, title);
    for (const variable of endsOf(pair)) if (!isOutcome(variable)) used.add(variable);
  }
  for (const [title, test] of kindsOfFinding()) if (![...found.keys()].some(test)) add(title, test);
  for (const _ of upTo(MOST_CARDS)) add(MARKER, hasOutcome);
  for (const _ of upTo(MOST_CARDS)) {
    add(
      compared ? "Another change" : has("direct") ? "Another direct link" : "Another link",
      (pair) => !has("direct") || isDirect(pair),
    );
  }
  return [...found].sort(([a], [b]) => a - b);
}

function card([pair, title]) {
  const sides = axesOf(pair, plotsOf(pair)[0], true).reverse();
  const name = ({ variable, shift = "" }, k) => {
    const end = endsOf(pair)[drawnOf(pair).indexOf(variable)];
    const text = brief(names[end]) + (end === variable ? shift : ` (${brief(names[variable])})`);
    return element("span", { "data-axis": k ? "\u2192" : hasOutcome(pair) ? "by" : "\u2191" }, `${text} `);
  };
  const open = button("", () => choose(pair, DEFAULT_VIEW));
  open.append(...sides.map(name));
  const strength = has("strength") ? `strength ${fixed(2)(strengthOf(pair))}` : "";
  const words = compared
    ? [changeSentence(formOf(pair))]
    : [shapeLabel(pair), element("span", { class: "hint" }, strength)];
  return element(
    "article",
    { class: "card" },
    element("p", { class: "kind" }, title),
    open,
    element("div", { class: "plot" }),
    element("p", {}, ...words),
  );
}

function showFindings() {
  if (!byId("cards")) return;
  const found = findings();
  byId("findings").hidden = !found.length;
  byId("cards").classList.toggle("wide", compared);
  byId("cards").replaceChildren(...found.map(card));
  const frames = [...byId("cards").querySelectorAll(".plot")].map((frame) => [frame, frame.clientWidth]);
  frames.forEach(([frame, width], k) =>
    frame.append(pairPlot(found[k][0], plotsOf(found[k][0])[0], width, true)),
  );
  const ranked = found.some(([pair]) => plotsOf(pair)[0] === "tested" && !hasOutcome(pair));
  const curves = found.some(([pair]) => hasOutcome(pair))
    ? "Curves show the percentage still without the event. "
    : "";
  const adjusted = data.adjusted ? `, adjusted for ${data.adjustedFor}` : "";
  const skipped = found.length && upTo(found[0][0]).some(restsOnFewRows);
  const fragile = skipped ? "Links that rest on a few samples are left out. " : "";
  const local = found.some(([pair]) => isLocal(pair)) ? ` Some show only ${LOCAL}.` : "";
  write(
    "findings-words",
    `${curves}${ranked ? `The plots show percentiles${data.ofSets ? " of each pair's best members" : ""}${adjusted}.${local} ` : ""}${fragile}Choose one for its details.`,
  );
}
