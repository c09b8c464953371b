// The form and the neck.
const element = (id) => document.getElementById(id);
const percent = (share) => (100 * share).toFixed(1);
const nameOf = ({ side, level }) => `${model.sides[side]} ${model.levels[level]}`;
const groupOf = ({ side, level }) => element(`level-${side}-${level}`);
const modalityOf = (exam) => model.modalities[element(`modality-${exam}`).selectedIndex];
// By examination, side and level: 1, 0 or -1 for not examined. The first reads every level.
const entered = [0, -1].map((start) => model.sides.map(() => model.levels.map(() => start)));
let asked, found;

// The form's content, or text that says why it has no answer.
function question() {
  const category = +element("t-category").value, stratum = new Map(), readings = [];
  const numbers = new Map([["t_category", category]]);
  for (const [column, value] of [["t_category", category], ["t_group", category >= 3 ? "advanced" : "early"]]) {
    if (column in model.labels) stratum.set(column, model.labels[column].indexOf(value));
    if (stratum.get(column) < 0) return "This model does not cover that T-category.";
  }
  for (const select of document.querySelectorAll("[data-column]")) stratum.set(select.dataset.column, select.selectedIndex);
  for (const [column, position] of stratum) numbers.set(column, model.labels[column][position]);
  for (const input of document.querySelectorAll("[data-number]")) {
    if (!Number.isFinite(input.valueAsNumber)) return `Enter a number for ${input.dataset.number}.`;
    numbers.set(input.dataset.number, input.valueAsNumber);
  }
  entered.forEach((sides, exam) => sides.forEach((levels, side) => levels.forEach((value, level) => {
    if (value >= 0) readings.push({ modality: modalityOf(exam), side, level, positive: value === 1 });
  })));
  if (new Set(readings.map((r) => `${r.modality.name} ${nameOf(r)}`)).size < readings.length) {
    return `${modalityOf(0).name} is entered twice for one level. Choose two different examinations.`;
  }
  return { readings, stratum, numbers, midline: model.crosses ? +element("midline").value : -1 };
}

// Whether a risk comes from the prior, for want of data on its level or on such patients.
function fromPrior({ side, level }) {
  return model.weakSites[side][level] || model.weakGroups.some(([column, label]) =>
    (column === "midline" ? side === 1 && asked.midline === +(label === "yes")
      : model.labels[column]?.[asked.stratum.get(column)] === label));
}

function drawSite(site, treated) {
  const group = groupOf(site), values = entered.map((sides) => sides[site.side][site.level]);
  const { risk } = site, weak = risk && fromPrior(site), shown = risk ? `${percent(risk.mean)}%${weak ? "*" : ""}` : "";
  const interval = risk ? `${percent(risk.lower)} to ${percent(risk.upper)}` : "";
  const marks = group.querySelectorAll(".mark");
  values.forEach((value, exam) => {
    marks[exam].dataset.value = value === [0, -1][exam] ? "" : value;
    marks[exam].querySelector("text").textContent = ["?", "\u2212", "+"][value + 1];
  });
  const read = values.map((value, exam) => `${modalityOf(exam).name} ${["not examined", "negative", "positive"][value + 1]}`);
  const said = `${nameOf(site)}: ${read.join(", ")}.${risk ? ` Risk ${shown} (${interval}), ${treated ? "in" : "outside"} the volume.` : ""}`;
  Object.assign(group.dataset, { mean: risk?.mean, lower: risk?.lower, upper: risk?.upper, treated });
  group.classList.toggle("weak", Boolean(weak));
  group.setAttribute("aria-label", said);
  group.querySelector("title").textContent = said;
  group.querySelector("rect").style.fill = !risk || weak ? "white" : model.fills[model.edges.filter((edge) => risk.mean > edge).length];
  group.querySelector(".mean").textContent = shown;
  group.querySelector(".interval")?.replaceChildren(interval);
}

function draw() {
  const limit = element("limit").valueAsNumber / 100;
  element("limit-shown").value = `${element("limit").value}%`;
  element("problem").hidden = Boolean(found);
  element("result").hidden = !found;
  if (!found) {
    element("problem").textContent = typeof asked === "string" ? asked
      : "These entries contradict each other, or the model rules them out. Change one.";
    model.sides.forEach((_, side) => model.levels.forEach((_, level) => drawSite({ side, level }, false)));
    return;
  }
  const unsafe = found.missed.findIndex((chance) => chance.judged >= limit);
  const n = (unsafe < 0 ? found.missed.length : unsafe) - 1, spared = found.ranked.slice(0, n), miss = found.missed[n];
  const treated = found.sites.filter((site) => !spared.includes(site));
  for (const site of found.sites) drawSite(site, treated.includes(site));
  const levels = (side) => treated.filter((site) => site.side === side).map((site) => model.levels[site.level]);
  element("treat").textContent = `Volume: ${model.sides.map((name, side) => `${name} ${levels(side).join(", ") || "none"}`).join("; ")}.`;
  Object.assign(element("missed").dataset, miss);
  element("missed").textContent = `Chance of disease outside it: ${percent(miss.mean)}% (${percent(miss.lower)} to ${percent(miss.upper)}).`;
  const above = found.sites.filter((site) => site.risk.mean > model.threshold).map(nameOf), weak = found.sites.filter(fromPrior).map(nameOf);
  element("verdict").textContent = `Above the threshold: ${above.join(", ") || "no level"}.${
    weak.length ? ` * From the prior, not from the data: ${weak.join(", ")}.` : ""}`;
  for (const [column, [low, high]] of Object.entries(model.ranges)) {
    const value = asked.numbers.get(column);
    if (value < low || value > high) element("verdict").append(` Few patients or none had ${column} outside ${low} to ${high}: the model extends its straight line.`);
  }
}

function update() {
  asked = question();
  found = typeof asked === "string" ? null : answer(asked);
  draw();
}

model.sides.forEach((_, side) => model.levels.forEach((_, level) => {
  const next = () => {
    const exam = +element("exam-1").checked, own = entered[exam][side];
    // Positive comes first, then what the level did not start as.
    own[level] = (exam ? { "-1": 1, 1: 0, 0: -1 } : { 0: 1, 1: -1, "-1": 0 })[own[level]];
    update();
  };
  groupOf({ side, level }).addEventListener("click", next);
  groupOf({ side, level }).addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    next();
  });
}));
element("form").addEventListener("change", update);
element("form").addEventListener("submit", (event) => event.preventDefault());
element("limit").addEventListener("input", draw);
update();
