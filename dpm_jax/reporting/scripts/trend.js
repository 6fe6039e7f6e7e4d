// The trend line: local linear regression with tricube weights (Cleveland, 1979).

const [SPAN, TREND_STEPS, LEAST_FOR_TREND] = [0.4, 30, 5];

function fitAt(at, xs, ys) {
  const distances = Float64Array.from(xs, (x) => Math.abs(x - at)).sort();
  const near = distances[Math.min(xs.length - 1, Math.max(LEAST_FOR_TREND, Math.floor(SPAN * xs.length)))];
  // Among ties, it reaches past the next value.
  const reach =
    1.2 * Math.max(near, distances.find((distance) => distance > 1.001 * distances[0] + 1e-9) ?? 1);
  let [w, wx, wy, wxx, wxy] = [0, 0, 0, 0, 0];
  xs.forEach((x, i) => {
    const [dx, weight] = [x - at, Math.max(0, 1 - Math.abs((x - at) / reach) ** 3) ** 3];
    w += weight;
    wx += weight * dx;
    wy += weight * ys[i];
    wxx += weight * dx * dx;
    wxy += weight * dx * ys[i];
  });
  const spread = w * wxx - wx * wx;
  return spread > 1e-9 * w * wxx ? (wxx * wy - wx * wxy) / spread : wy / w;
}

// Points on the curve of `ys` along `xs`, both from 0 to 1. It leaves out the few outermost xs.
function trend(xs, ys) {
  if (xs.length < LEAST_FOR_TREND) return [];
  const ordered = Float64Array.from(xs).sort();
  let skipped = Math.floor(0.02 * xs.length);
  if (ordered[skipped] === ordered.at(-1 - skipped)) skipped = 0;
  const [from, to] = [ordered[skipped], ordered.at(-1 - skipped)];
  if (from === to) return [];
  return upTo(TREND_STEPS + 1)
    .map((step) => from + ((to - from) * step) / TREND_STEPS)
    .map((at) => [at, Math.min(1, Math.max(0, fitAt(at, xs, ys)))]);
}
