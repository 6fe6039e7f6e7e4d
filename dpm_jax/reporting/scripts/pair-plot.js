// One pair's plot: which values it shows, which way round, and under what title.

const LONGEST_AXIS_NAME = 300;

// The plots that a pair has, the first first. Percentiles add little to classes that are not adjusted.
function plotsOf(pair) {
  if (hasOutcome(pair)) {
    const marker = sidesOf(pair, "raw").find(({ variable }) => !isOutcome(variable));
    const inThirds = !marker.classes && levelsOf(marker.values).length > THIRDS.length;
    return data.adjusted && inThirds ? ["tested", "raw"] : ["raw"];
  }
  const [some, all] = [classesOf(pair).some(Boolean), classesOf(pair).every(Boolean)];
  return all || (some && !data.adjusted && !isLocal(pair)) ? ["raw"] : ["tested", "raw"];
}

// Whether x goes up the page: it does if it is the one that follows the other, holds the classes,
// or is the marker of an outcome.
function isUpright(pair) {
  if (hasOutcome(pair)) return isOutcome(pairs.y[pair]);
  const [ofX, ofY] = classesOf(pair).map(Boolean);
  if (ofX !== ofY) return ofX;
  return compared || !/^[xy] /.test(formOf(pair)) ? isTurned(pair) : formOf(pair).startsWith("x ");
}

function plotTitle(pair, shown) {
  if (hasOutcome(pair))
    return `Time to the event${shown === "raw" ? "" : `, by thirds adjusted for ${data.adjustedFor}`}`;
  const merged = data.used.part === "between" ? ", averaged in each unit" : ", replicates averaged";
  if (shown === "raw") return `Raw values${data.averaged ? merged : ""}`;
  if (testedKind(pair) === "innovations") return `Percentiles of ${LOCAL}`;
  const within = compared ? " within each condition" : "";
  return data.adjusted ? `Adjusted for ${data.adjustedFor}, as percentiles${within}` : `Percentiles${within}`;
}

// The side along the page and the side up it, each with its scale and its title.
function axesOf(pair, shown, small) {
  const [sides, lag] = [sidesOf(pair, shown), number("lag", pair)];
  if (lag) sides[1].shift = `, ${counted(Math.abs(lag), "step")} ${lag > 0 ? "later" : "earlier"}`;
  return (isUpright(pair) ? sides.reverse() : sides).map((side, k) => {
    const log =
      shown === "raw" && !small && !side.classes && !hasOutcome(pair) && Boolean(view[k ? "logy" : "logx"]);
    const scale = shown === "raw" ? scaleOf(side.values, log) : PERCENTILES;
    const how = scale.straight ? " (log scale, straight near 0)" : log ? " (log scale)" : "";
    const unit = shown === "raw" || side.classes || hasOutcome(pair) ? how : " (percentile)";
    return {
      ...side,
      scale,
      title: middleCut(names[side.variable], LONGEST_AXIS_NAME) + (side.shift ?? "") + unit,
    };
  });
}

// A saved plot must explain itself, so its title and n are in it, unless it is a `small` one.
function pairPlot(pair, shown, width, small = false) {
  const [x, y] = axesOf(pair, shown, small);
  const [drawn, n] = [x.rows.length, number("n", pair)];
  const some = data.values.sampled && drawn === data.values.mostRows && n > drawn;
  const sizeOf = (count) => (some ? `${whole(count)}\u00a0drawn` : `n\u00a0=\u00a0${whole(count)}`);
  const size = some
    ? `${data.values.places ? "the first" : "a random"} ${whole(drawn)} of n = ${whole(n)}`
    : sizeOf(drawn);
  const title = `${plotTitle(pair, shown)}; ${size}`;
  const sheet = new Sheet(width, `${y.title} against ${x.title}. ${title}.`);
  if (!small) sheet.write(title, { class: "title", "font-weight": "bold" });
  const plot = { sheet, pair, sizeOf, small };
  const caption = hasOutcome(pair)
    ? drawSurvival(plot, x, y)
    : x.classes
      ? drawCounts(plot, x, y)
      : y.classes
        ? drawStrips(plot, y, x)
        : drawPoints(plot, x, y);
  if (small) return sheet.finished();
  if (restsOnFewRows(pair)) labelSamples(sheet, extremeSamples(sidesOf(pair, "tested")));
  sheet.write(caption, { class: "caption", fill: GREY });
  return sheet.finished();
}
