// A marker against a censored time: Kaplan-Meier curves for groups of the samples.

const THIRDS = ["lowest third", "middle third", "highest third"];
// From low to high; and for classes, Okabe and Ito's colours for colour-blind readers.
const ORDERED = [BLUE, "#8793a0", RUST];
const UNORDERED = [BLUE, RUST, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", INK];

const levelsOf = (values) => [...new Set(values)].sort((a, b) => a - b);

// Classes, two or three levels, or else thirds, which keep tied values together.
function groupsOf({ variable, classes, rows, values }) {
  const raw = rows.map((row) => valuesOf(variable, "raw")[row]);
  const [levels, places] = [levelsOf(raw), upTo(rows.length)];
  if (classes || levels.length <= THIRDS.length) {
    const colours = classes || levels.length < 3 ? UNORDERED : ORDERED;
    return levels.map((level, k) => ({
      label: classes?.[level] ?? String(Number(level.toPrecision(6))),
      colour: colours[k % colours.length],
      members: places.filter((i) => raw[i] === level),
    }));
  }
  const ordered = Float64Array.from(values).sort();
  const rankOf = (value) => (ordered.indexOf(value) + ordered.lastIndexOf(value)) / 2 + 1;
  const thirds = grouped(places, (i) => Math.floor((3 * rankOf(values[i])) / (values.length + 1)));
  return levelsOf(thirds.keys()).map((k) => ({
    label: THIRDS[k],
    colour: ORDERED[k],
    members: thirds.get(k),
  }));
}

// At each time, the share that is without the event after it, and whether any was censored then.
function kaplanMeier(times, events) {
  const at = grouped(upTo(times.length), (i) => times[i]);
  let [atRisk, share] = [times.length, 1];
  return levelsOf(times).map((time) => {
    const ended = at.get(time).filter((i) => events[i]).length;
    share *= 1 - ended / atRisk;
    atRisk -= at.get(time).length;
    return { time, share, censored: ended < at.get(time).length };
  });
}

function drawSurvival({ sheet, sizeOf, small }, time, marker) {
  const [scale, height] = [scaleOf([0, ...time.values]), small ? 140 : 210];
  if (!small) sheet.write("\u2191 % without the event", { class: "y-name" });
  const { panel, place } = drawPanel(sheet, scale, PERCENTILES, 0, sheet.width, sheet.top + 6, height);
  const spot = (when, share) => place(scale.share(when), PERCENTILES.share(100 * share)).map(fixed(2));
  sheet.top += height + 26;
  if (!small) {
    sheet.write(`${time.title}\u00a0\u2192`, { class: "x-name", "text-anchor": "middle" });
    sheet.write(`By ${marker.title}:`, { "font-weight": "bold" });
  }
  let left = 4;
  for (const { label, colour, members } of groupsOf(marker)) {
    const events = members.map((i) => data.values.events[time.variable][time.rows[i]]);
    const steps = kaplanMeier(
      members.map((i) => time.values[i]),
      events,
    );
    const corners = steps.flatMap((step, k) => [
      spot(step.time, steps[k - 1]?.share ?? 1),
      spot(step.time, step.share),
    ]);
    const stroke = { fill: "none", stroke: colour, "stroke-width": 2 };
    panel.append(
      shape("polyline", { class: "curve", points: [spot(0, 1), ...corners].join(" "), ...stroke }),
    );
    const ticks = steps
      .filter(({ censored }) => censored && !small)
      .map((step) => `M${spot(step.time, step.share)}m0 -3v6`);
    panel.append(shape("path", { d: ticks.join(""), stroke: colour, "stroke-opacity": 0.6 }));

    const ended = counted(events.filter(Boolean).length, "event");
    const text = small
      ? middleCut(label.replace(" third", ""), 14)
      : `${middleCut(label, 30)} (${sizeOf(members.length)}, ${ended})`;
    if (left > 4 && (!small || left + widthOf(text) + 18 > sheet.width))
      [left, sheet.top] = [4, sheet.top + LINE];
    sheet.add("path", { d: `M${left} ${sheet.top + 8}h13`, ...stroke });
    sheet.add("text", { class: "group", x: left + 18, y: sheet.top + 12 }, text);
    left += widthOf(text) + 30;
  }
  sheet.top += LINE + 2;
  return "Kaplan\u2013Meier curves. A tick marks a sample whose follow-up stopped before the event.";
}
