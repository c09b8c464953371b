// The fit's process, and the risks and volumes that follow from it.
const model = JSON.parse(document.getElementById("data").textContent);
const nLevels = model.levels.length;
const nStates = model.base ** nLevels;
const digits = model.levels.map((_, v) =>
  Uint8Array.from({ length: nStates }, (_, s) => Math.floor(s / model.base ** v) % model.base));
for (const quantity of Object.values(model.quantities)) {
  const bytes = Uint8Array.from(atob(quantity.values), (c) => c.charCodeAt(0));
  quantity.values = new Float32Array(bytes.buffer);
}

// One entry of a quantity. `at` holds the draw, the component, each column's label position, and
// under `numbers` the values of the columns that have a slope.
function entry(name, at, last = 0, side = 0) {
  const quantity = model.quantities[name];
  if (!quantity) return name in model.standIn ? entry(model.standIn[name], at, last) : +(name === "mixing");
  const { shape, by, slope, shifts } = quantity;
  let index = shape[0] === 1 ? 0 : at.draw;
  by.forEach((column, i) => { index = index * shape[i + 1] + at.labels.get(column); });
  if (quantity.last === 2) index = index * shape.at(-2) + side;
  const value = quantity.values[quantity.last ? index * shape.at(-1) + last : index];
  if (slope) return value * (at.numbers.get(slope[0]) - slope[1]);
  if (quantity.blend) return value * entry("b_ipsi", at, last) + (1 - value) * entry("b_contra", at, last);
  if (!shifts.length) return value;
  const raised = value * Math.exp(shifts.reduce((sum, term) => sum + entry(term, at, last, side), 0));
  return raised / (1 - value + raised);
}

function accuracy(kind, modality, at, level, side) {
  if (`${kind} ${modality.name}` in model.quantities) return entry(`${kind} ${modality.name}`, at, level, side);
  return modality.learned < 0 ? modality[kind] : entry(kind, at, modality.learned);
}

// P(readings | state) of one side.
function emission(readings, side, at) {
  const result = new Float64Array(nStates).fill(1);
  for (const { modality, level, positive } of readings.filter((r) => r.side === side)) {
    const own = (kind) => accuracy(kind, modality, at, level, side);
    const chance = modality.sees.map((seen) => (seen ? own("sensitivity") : 1 - own("specificity")));
    for (let s = 0; s < nStates; s++) {
      result[s] *= positive ? chance[digits[level][s]] : 1 - chance[digits[level][s]];
    }
  }
  return result;
}

// For each time, its weight and each side's P(state, readings). The three chains are the
// ipsilateral side, and the contralateral one before and after crossing.
function courses(seen, midline, at) {
  const found = [];
  const onset = entry("p_onset", at), cross = entry("p_cross", at);
  const chains = [1, 1 - onset, onset].map((start, c) => {
    const x = new Float64Array(nStates), rates = [0];
    x[0] = start;
    for (const [earlier, names, position] of model.rates) {
      rates.push(rates[earlier] + (1 - rates[earlier]) * entry(names[c], at, position));
    }
    return { x, rates };
  });
  const [ipsi, lateral, crossed] = chains.map((chain) => chain.x);
  const contra = (s) => (midline === 1 ? 0 : lateral[s]) + (midline === 0 ? 0 : crossed[s]);
  for (let time = 0; time < model.times; time++) {
    const weight = entry("mixing", at, at.labels.get("component")) * entry("times", at, time);
    found.push({ weight, sides: [ipsi.map((x, s) => x * seen[0][s]), ipsi.map((_, s) => contra(s) * seen[1][s])] });
    for (let s = 0; s < nStates; s++) {
      crossed[s] += cross * lateral[s];
      lateral[s] *= 1 - cross;
    }
    for (const { x, rates } of chains) {
      for (const [rate, stride, sources] of model.moves) {
        for (const s of sources) {
          x[s + stride] += x[s] * rates[rate];
          x[s] *= 1 - rates[rate];
        }
      }
    }
  }
  return found;
}

const sum = (values) => values.reduce((a, b) => a + b, 0);

// The courses of each draw.
function posterior({ readings, midline, stratum, numbers }) {
  return Array.from({ length: model.draws }, (_, draw) =>
    Array.from({ length: model.components }, (_, component) => {
      const at = { draw, numbers, labels: new Map([...stratum, ["component", component]]) };
      return courses([0, 1].map((side) => emission(readings, side, at)), midline, at);
    }).flat());
}

// For k from 0 to all, the draws of the chance that any of the first k sites is involved.
function missed(draws, sites) {
  // The first of the sites that each state involves.
  const first = [0, 1].map((side) => Uint8Array.from({ length: nStates }, (_, s) => {
    const k = sites.findIndex((site) => site.side === side && digits[site.level][s]);
    return k < 0 ? sites.length : k;
  }));
  const result = Array.from({ length: sites.length + 1 }, () => new Float64Array(draws.length));
  const mass = [0, 1].map(() => new Float64Array(sites.length + 1));
  draws.forEach((own, draw) => {
    const healthy = new Float64Array(sites.length + 1);
    for (const { weight, sides } of own) {
      for (const side of [0, 1]) {
        mass[side].fill(0);
        for (let s = 0; s < nStates; s++) mass[side][first[side][s]] += sides[side][s];
      }
      for (let k = sites.length, left = 0, right = 0; k >= 0; k--) {
        healthy[k] += weight * (left += mass[0][k]) * (right += mass[1][k]);
      }
    }
    result.forEach((chances, k) => { chances[draw] = 1 - healthy[k] / healthy[0]; });
  });
  return result;
}

function summary(draws) {
  const sorted = draws.toSorted();
  const quantile = (share) => {
    const position = share * (sorted.length - 1), low = Math.floor(position);
    return sorted[low] + (position - low) * (sorted[Math.ceil(position)] - sorted[low]);
  };
  return { mean: sum(draws) / draws.length, lower: quantile(0.025), upper: quantile(0.975), judged: quantile(model.quantile) };
}

// Each site's risk, and the chance of a miss as sites are spared from the lowest risk up. Null if
// the findings are impossible.
function answer(asked) {
  const draws = posterior(asked);
  const sites = model.sides.flatMap((_, side) => model.levels.map((_, level) => ({ side, level })));
  for (const site of sites) {
    site.risk = summary(missed(draws, [site])[1]);
    site.positive = asked.readings.some((r) => r.positive && r.side === site.side && r.level === site.level);
  }
  if (sites.some((site) => Number.isNaN(site.risk.mean))) return null;
  const ranked = sites.filter((site) => !site.positive).sort((a, b) => a.risk.mean - b.risk.mean);
  return { sites, ranked, missed: missed(draws, ranked).map(summary) };
}
