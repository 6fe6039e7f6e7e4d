// The page's data, as packing.py stored it. A variable or a pair is its number.

const ARRAYS = { u1: Uint8Array, u2: Uint16Array, i4: Int32Array, f4: Float32Array, f8: Float64Array };

async function inflated(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpacked(part) {
  if (part === null || typeof part !== "object") return part;
  if (!part.packed) {
    for (const key of Object.keys(part)) part[key] = await unpacked(part[key]);
    return part;
  }
  const planes = await inflated(part.bytes);
  if (part.packed === "json") return JSON.parse(new TextDecoder().decode(planes));
  const width = ARRAYS[part.packed].BYTES_PER_ELEMENT;
  const [bytes, count] = [new Uint8Array(planes.length), planes.length / width];
  for (let byte = 0; byte < width; byte++) {
    for (let i = 0; i < count; i++) bytes[i * width + byte] = planes[byte * count + i];
  }
  return new ARRAYS[part.packed](bytes.buffer);
}

const data = await unpacked(JSON.parse(document.getElementById("data").textContent));
const { names, pairs, conditions } = data;
const compared = conditions.length > 0;
const upTo = (count) => Array.from({ length: count }, (_, i) => i);
const everyPair = upTo(pairs.x.length);

function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}

const columns = new Map(pairs.columns.map((one) => [one.name, pairs.columns[one.like] ?? one]));
const has = (name) => columns.get(name)?.values.some((value) => !Number.isNaN(value)) ?? false;
const number = (name, pair) => columns.get(name)?.values[pair] ?? NaN;
const word = (name, pair) => columns.get(name)?.words[number(name, pair)] ?? "";
const isSignificant = (pair) => number("significant", pair) === 1;
const endsOf = (pair) => [pairs.x[pair], pairs.y[pair]];
const drawnOf = (pair) => (data.ofSets ? [pairs.drawnX[pair], pairs.drawnY[pair]] : endsOf(pair));
const isOutcome = (variable) => data.outcomes.includes(variable);
const hasOutcome = (pair) => isOutcome(pairs.x[pair]) || isOutcome(pairs.y[pair]);
// The z-score at which one correlation, taken alone, is significant at 5%.
const CLEAR_Z = 1.96;
const isMissed = (pair) =>
  isSignificant(pair) &&
  !hasOutcome(pair) &&
  Math.abs(number("spearman", pair)) * Math.sqrt(number("n", pair) - 1) < CLEAR_Z;

// Of a comparison, the largest in any condition.
function strengthOf(pair) {
  if (!compared) return number("strength", pair);
  return Math.max(...conditions.map((name) => number(`strength_${name}`, pair) || 0));
}

const isDirect = (pair) => number("direct", pair) === 1;

// Each module's members, with its hubs first.
const modules = new Map();
const moduleOf = new Map();
data.modules?.variables.forEach((variable, place) => {
  const module = data.modules.module[place];
  if (!modules.has(module)) modules.set(module, []);
  modules.get(module).push(variable);
  moduleOf.set(variable, module);
});
