// Naming the samples behind a plot's points.

const MOST_TO_CHECK = 4;
const sampleName = (row) => data.values.samples[row];

// The rows that lie furthest out on both sides at once. A rare level counts as far out.
function extremeSamples(sides) {
  const distances = sides.map(({ values, classes }) => {
    const sizes = grouped(values, (value) => value);
    return classes ? values.map((value) => 1 / sizes.get(value).length) : standardised(values).map(Math.abs);
  });
  const far = (i) => distances[0][i] * distances[1][i];
  return upTo(distances[0].length)
    .sort((a, b) => far(b) - far(a))
    .slice(0, MOST_TO_CHECK)
    .map((i) => sides[0].rows[i]);
}

const centreOf = (dot) => ["cx", "cy"].map((key) => Number(dot.getAttribute(key)));

// Writes these rows' names beside their points, towards the middle and clear of each other.
function labelSamples(sheet, rows) {
  const dots = [...sheet.node.querySelectorAll("circle")].filter((dot) =>
    rows.includes(Number(dot.dataset.row)),
  );
  const middle = dots.length && sheet.top / 2;
  const taken = [];
  for (const dot of dots.sort(
    (a, b) => Math.abs(centreOf(b)[1] - middle) - Math.abs(centreOf(a)[1] - middle),
  )) {
    const [x, y] = centreOf(dot);
    const [across, down] = [x > sheet.width / 2 ? -1 : 1, y > middle ? -1 : 1];
    let at = y + 6 * down;
    while (taken.some(([side, other]) => side === across && Math.abs(other - at) < 13)) at += down;
    taken.push([across, at]);
    filled(dot, { fill: RUST, "fill-opacity": 1 }, []);
    sheet.add("line", { x1: x, y1: y, x2: x + 16 * across, y2: at, stroke: GREY, "stroke-width": 0.6 });
    const halo = { stroke: "white", "stroke-width": 3, "paint-order": "stroke" };
    const place = { x: x + 18 * across, y: at + 4, "text-anchor": across > 0 ? "start" : "end" };
    sheet.add(
      "text",
      { class: "sample", "font-size": 11, ...place, ...halo },
      middleCut(sampleName(dot.dataset.row), 24),
    );
  }
}

// Shows a point's name beside it, or with no point hides the name.
function nameSample(dot) {
  byId("plot").querySelector(".named")?.classList.remove("named");
  byId("sample").textContent = dot ? sampleName(dot.dataset.row) : "";
  if (!dot) return;
  dot.classList.add("named");
  const [[x, y], width] = [centreOf(dot), byId("plot").clientWidth];
  const sides = x < width / 2 ? { left: `${x + 8}px`, right: "" } : { left: "", right: `${width - x + 8}px` };
  Object.assign(byId("sample").style, sides, { top: `${y - 28}px` });
}

function listenToPoints() {
  const plot = byId("plot");
  const dots = () => [...plot.querySelectorAll("circle")];
  function nameNearest({ clientX, clientY }) {
    const { left, top } = plot.firstChild.getBoundingClientRect();
    const away = (dot) => Math.hypot(centreOf(dot)[0] + left - clientX, centreOf(dot)[1] + top - clientY);
    nameSample(
      dots()
        .filter((dot) => away(dot) < 24)
        .sort((a, b) => away(a) - away(b))[0],
    );
  }
  plot.addEventListener("pointermove", nameNearest);
  plot.addEventListener("click", nameNearest);
  plot.addEventListener("pointerleave", ({ pointerType }) => pointerType === "mouse" && nameSample());
  plot.addEventListener("blur", () => nameSample());
  plot.addEventListener("keydown", (event) => {
    const step = { ArrowRight: 1, ArrowLeft: -1 }[event.key];
    if (!step || event.altKey || event.metaKey) return;
    const along = dots().sort((a, b) => centreOf(a)[0] - centreOf(b)[0]);
    const place = along.findIndex((dot) => dot.classList.contains("named"));
    nameSample(along.at(place < 0 ? Math.min(0, step) : (place + step) % along.length));
    event.preventDefault();
  });
}
