"use strict";
const model = JSON.parse(document.getElementById("data").textContent);
const element = (id) => document.getElementById(id);
const nLevels = model.levels.length;
const nStates = model.base ** nLevels;
const digits = model.levels.map((_, v) =>
  Uint8Array.from({ length: nStates }, (_, s) => Math.floor(s / model.base ** v) % model.base));
for (const quantity of Object.values(model.quantities)) {
  const bytes = Uint8Array.from(atob(quantity.values), (c) => c.charCodeAt(0));
  quantity.values = new Float32Array(bytes.buffer);
}

// One entry of a quantity. `at` holds the draw, the component and each column's label position.
function entry(name, at, last) {
  const quantity = model.quantities[name];
  if (!quantity) return name in model.standIn ? entry(model.standIn[name], at, last) : +(name === "mixing");
  let index = quantity.shape[0] === 1 ? 0 : at.draw;
  quantity.by.forEach((column, i) => { index = index * quantity.shape[i + 1] + at[column]; });
  return quantity.values[quantity.hasLast ? index * quantity.shape.at(-1) + last : index];
}

// P(readings | state) of one side.
function emission(readings, side, at) {
  const result = new Float64Array(nStates).fill(1);
  for (const { modality, level, positive } of readings.filter((r) => r.side === side)) {
    const own = (name) => (modality.learned < 0 ? modality[name] : entry(name, at, modality.learned));
    const chance = modality.sees.map((seen) => (seen ? own("sensitivity") : 1 - own("specificity")));
    for (let s = 0; s < nStates; s++) {
      result[s] *= positive ? chance[digits[level][s]] : 1 - chance[digits[level][s]];
    }
  }
  return result;
}

// Add one component's P(state, readings) to each side's weights. The three chains are the
// ipsilateral side, and the contralateral one before and after crossing.
function addComponent(weights, seen, midline, at) {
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
    const weight = entry("mixing", at, at.component) * entry("times", at, time);
    let left = 0, right = 0;
    for (let s = 0; s < nStates; s++) {
      left += ipsi[s] * seen[0][s];
      right += contra(s) * seen[1][s];
    }
    for (let s = 0; s < nStates; s++) {
      weights[0][s] += weight * right * ipsi[s] * seen[0][s];
      weights[1][s] += weight * left * contra(s) * seen[1][s];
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
}

// The draws of each side's and level's risk, or null if the findings are impossible.
function risks({ readings, midline, stratum }) {
  const result = model.sides.map(() => model.levels.map(() => new Float64Array(model.draws)));
  for (let draw = 0; draw < model.draws; draw++) {
    const weights = [new Float64Array(nStates), new Float64Array(nStates)];
    const seen = [0, 1].map((side) => emission(readings, side, { draw }));
    for (let component = 0; component < model.components; component++) {
      addComponent(weights, seen, midline, { ...stratum, draw, component });
    }
    const total = weights[0].reduce((a, b) => a + b);
    if (!(total > 0)) return null;
    result.forEach((levels, side) => levels.forEach((draws, v) => {
      for (let s = 0; s < nStates; s++) if (digits[v][s]) draws[draw] += weights[side][s] / total;
    }));
  }
  return result;
}

// The form's content, or text that says why it has no answer.
function question() {
  const category = +element("t-category").value, stratum = {}, readings = [];
  const fixed = { t_category: category, t_group: category >= 3 ? "advanced" : "early" };
  for (const [column, value] of Object.entries(fixed)) {
    if (column in model.labels) stratum[column] = model.labels[column].indexOf(value);
    if (stratum[column] < 0) return "This model does not cover that T-category.";
  }
  for (const select of document.querySelectorAll("[data-column]")) {
    stratum[select.dataset.column] = select.selectedIndex;
  }
  for (const select of document.querySelectorAll("[id^=reading-]")) {
    const [exam, side, level] = select.id.split("-").slice(1).map(Number);
    const modality = model.modalities[element(`modality-${exam}`).selectedIndex];
    select.classList.toggle("positive", select.value === "1");
    if (select.value === "-1") continue;
    if (readings.some((r) => r.modality === modality && r.side === side && r.level === level)) {
      return `${modality.name} is entered twice for one level. Choose two different examinations.`;
    }
    readings.push({ modality, side, level, positive: select.value === "1" });
  }
  return { readings, stratum, midline: model.crosses ? +element("midline").value : -1 };
}

function quantile(sorted, share) {
  const position = share * (sorted.length - 1), low = Math.floor(position);
  return sorted[low] + (position - low) * (sorted[Math.ceil(position)] - sorted[low]);
}

function update() {
  const asked = question(), result = typeof asked === "string" ? null : risks(asked), above = [];
  const percent = (share) => (100 * share).toFixed(1);
  element("problem").hidden = result !== null;
  element("problem").textContent = typeof asked === "string" ? asked
    : "These entries contradict each other, or the model rules them out. Change one.";
  element("neck").style.visibility = result ? "visible" : "hidden";
  result?.forEach((levels, side) => levels.forEach((draws, v) => {
    const group = element(`level-${side}-${v}`), name = `${model.sides[side]} ${model.levels[v]}`;
    const mean = draws.reduce((a, b) => a + b) / draws.length, high = mean > model.threshold;
    const [lower, upper] = [0.025, 0.975].map((share) => quantile(draws.sort(), share));
    const interval = `${percent(lower)} to ${percent(upper)}`;
    Object.assign(group.dataset, { mean, lower, upper });
    Object.assign(group.querySelector("rect").style, {
      fill: model.fills[model.edges.filter((edge) => mean > edge).length],
      stroke: high ? "black" : "#999",
      strokeWidth: high ? 0.6 : 0.2,
    });
    group.querySelector("title").textContent = `${name}: ${percent(mean)}% (${interval})`;
    group.querySelector(".mean").textContent = `${percent(mean)}%`;
    group.querySelector(".interval")?.replaceChildren(interval);
    if (high) above.push(name);
  }));
  element("verdict").textContent = result ? `Above the threshold: ${above.join(", ") || "no level"}.` : "";
}

element("form").addEventListener("change", update);
update();
