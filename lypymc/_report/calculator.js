// The form and the neck of `calculator.html`. Each change calls `update`, which reads the question,
// has `process.js` answer it, and draws the answer.

const element = (id) => document.getElementById(id);
const percent = (share) => (100 * share).toFixed(1);
const nameOf = ({ side, level }) => `${model.sides[side]} ${model.levels[level]}`;
const shapeOf = ({ side, level }) => element(`level-${side}-${level}`);

const READING_SIGNS = { [UNKNOWN]: "?", [NEGATIVE]: "\u2212", [POSITIVE]: "+" };
const READING_WORDS = { [UNKNOWN]: "not examined", [NEGATIVE]: "negative", [POSITIVE]: "positive" };

// The form has two examinations. Each level starts at the first value of `cycle`, and a click moves
// it on to the next. `entered[side][level]` holds the current one.
const examinations = [
  { select: element("modality-0"), cycle: [NEGATIVE, POSITIVE, UNKNOWN] },
  { select: element("modality-1"), cycle: [UNKNOWN, POSITIVE, NEGATIVE] },
];
for (const examination of examinations) {
  examination.entered = model.sides.map(() => model.levels.map(() => examination.cycle[0]));
}
const modalityOf = (examination) => model.modalities[examination.select.selectedIndex];

// The last question and its answer, kept so that moving the limit computes nothing anew.
let question;
let result;

function enteredReadings() {
  const readings = [];
  for (const examination of examinations) {
    for (const { side, level } of allSites()) {
      const value = examination.entered[side][level];
      if (value === UNKNOWN) continue;
      readings.push({ modality: modalityOf(examination), side, level, positive: value === POSITIVE });
    }
  }
  return readings;
}

// Read the form. `stratum` maps each column to the position of its label, and `numbers` maps it to
// its value. If the form has no answer, this gives only a `problem`, which says why.
function readQuestion() {
  const category = Number(element("t-category").value);
  const stratum = new Map();
  const tumour = { t_category: category, t_group: category >= 3 ? "advanced" : "early" };
  for (const [column, label] of Object.entries(tumour)) {
    if (!(column in model.labels)) continue;
    const position = model.labels[column].indexOf(label);
    if (position < 0) return { problem: "This model does not cover that T-category." };
    stratum.set(column, position);
  }
  for (const select of document.querySelectorAll("[data-column]")) {
    stratum.set(select.dataset.column, select.selectedIndex);
  }

  const numbers = new Map([["t_category", category]]);
  for (const [column, position] of stratum) numbers.set(column, model.labels[column][position]);
  for (const input of document.querySelectorAll("[data-number]")) {
    const column = input.dataset.number;
    const isUnknown = "optional" in input.dataset && input.value === "" && !input.validity.badInput;
    if (!isUnknown && !Number.isFinite(input.valueAsNumber)) return { problem: `Enter a number for ${column}.` };
    numbers.set(column, input.valueAsNumber); // It is NaN if unknown.
  }

  const readings = enteredReadings();
  const distinct = new Set(readings.map((reading) => `${reading.modality.name} ${nameOf(reading)}`));
  if (distinct.size < readings.length) {
    const { name } = modalityOf(examinations[0]);
    return { problem: `${name} is entered twice for one level. Choose two different examinations.` };
  }
  const midline = model.crosses ? Number(element("midline").value) : UNKNOWN;
  return { readings, stratum, numbers, midline };
}

// Tell whether a risk comes from the prior, for want of data on its site or on such patients.
function fromPrior({ side, level }) {
  if (model.weakSites[side][level]) return true;
  return model.weakGroups.some(([column, label]) => {
    if (column === "midline") {
      return side === CONTRA && question.midline === (label === "yes" ? POSITIVE : NEGATIVE);
    }
    if (column in model.ranges) return Number.isNaN(question.numbers.get(column));
    return model.labels[column]?.[question.stratum.get(column)] === label;
  });
}

// Mark the readings of a site that differ from the start, and describe all of them in words.
function drawReadings(site) {
  const marks = shapeOf(site).querySelectorAll(".mark");
  const descriptions = examinations.map((examination, i) => {
    const value = examination.entered[site.side][site.level];
    marks[i].dataset.value = value === examination.cycle[0] ? "" : value;
    marks[i].querySelector("text").textContent = READING_SIGNS[value];
    return `${modalityOf(examination).name} ${READING_WORDS[value]}`;
  });
  return descriptions.join(", ");
}

// Draw a site's readings and, if it has one, its risk.
function drawSite(site, treated) {
  const { risk } = site;
  const weak = risk !== undefined && fromPrior(site);
  let description = `${nameOf(site)}: ${drawReadings(site)}.`;
  let mean = "";
  let interval = "";
  let fill = "white";
  if (risk) {
    mean = `${percent(risk.mean)}%${weak ? "*" : ""}`;
    interval = `${percent(risk.lower)} to ${percent(risk.upper)}`;
    description += ` Risk ${mean} (${interval}), ${treated ? "in" : "outside"} the volume.`;
    if (!weak) fill = model.fills[model.edges.filter((edge) => risk.mean > edge).length];
  }

  const shape = shapeOf(site);
  Object.assign(shape.dataset, { mean: risk?.mean, lower: risk?.lower, upper: risk?.upper, treated });
  shape.classList.toggle("weak", weak);
  shape.setAttribute("aria-label", description);
  shape.querySelector("title").textContent = description;
  shape.querySelector("rect").style.fill = fill;
  shape.querySelector(".mean").textContent = mean;
  shape.querySelector(".interval")?.replaceChildren(interval); // A small box has none.
}

// Spare sites from the lowest risk up, while the chance of a miss stays below the limit.
function chooseVolume(limit) {
  const { sites, spareable, missed } = result;
  let nSpared = 0;
  while (nSpared < spareable.length && missed[nSpared + 1].judged < limit) nSpared++;
  const spared = spareable.slice(0, nSpared);
  return { treated: sites.filter((site) => !spared.includes(site)), miss: missed[nSpared] };
}

function describeVolume(treated) {
  const bySide = model.sides.map((name, side) => {
    const levels = treated.filter((site) => site.side === side).map((site) => model.levels[site.level]);
    return `${name} ${levels.join(", ") || "none"}`;
  });
  return `Volume: ${bySide.join("; ")}.`;
}

// Name the sites above the threshold, and whatever the data do not cover.
function describeRisks() {
  const above = result.sites.filter((site) => site.risk.mean > model.threshold).map(nameOf);
  const sentences = [`Above the threshold: ${above.join(", ") || "no level"}.`];
  const weak = result.sites.filter(fromPrior).map(nameOf);
  if (weak.length > 0) sentences.push(`* From the prior, not from the data: ${weak.join(", ")}.`);
  for (const [column, [low, high]] of Object.entries(model.ranges)) {
    const value = question.numbers.get(column);
    if (value < low || value > high) {
      const hasSlope = Object.values(model.quantities).some(({ slope }) => slope?.[0] === column);
      const shape = hasSlope ? "straight line" : "curve";
      sentences.push(`Few patients or none had ${column} outside ${low} to ${high}: the model extends its ${shape}.`);
    }
  }
  return sentences.join(" ");
}

function draw() {
  element("limit-shown").value = `${element("limit").value}%`;
  element("problem").hidden = result !== null;
  element("result").hidden = result === null;
  if (result === null) {
    element("problem").textContent =
      question.problem ?? "These entries contradict each other, or the model rules them out. Change one.";
    for (const site of allSites()) drawSite(site, false);
    return;
  }
  const { treated, miss } = chooseVolume(element("limit").valueAsNumber / 100);
  for (const site of result.sites) drawSite(site, treated.includes(site));
  element("treat").textContent = describeVolume(treated);
  Object.assign(element("missed").dataset, miss);
  element("missed").textContent =
    `Chance of disease outside it: ${percent(miss.mean)}% (${percent(miss.lower)} to ${percent(miss.upper)}).`;
  element("verdict").textContent = describeRisks();
}

function update() {
  question = readQuestion();
  result = question.problem ? null : answer(question);
  draw();
}

// Move a site's reading in the chosen examination on to its next value.
function changeReading({ side, level }) {
  const { entered, cycle } = element("exam-0").checked ? examinations[0] : examinations[1];
  const next = (cycle.indexOf(entered[side][level]) + 1) % cycle.length;
  entered[side][level] = cycle[next];
  update();
}

for (const site of allSites()) {
  shapeOf(site).addEventListener("click", () => changeReading(site));
  shapeOf(site).addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    changeReading(site);
  });
}
element("form").addEventListener("change", update);
element("form").addEventListener("submit", (event) => event.preventDefault());
element("limit").addEventListener("input", draw);
update();
