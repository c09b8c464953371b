// The fit's process, and the risks and volumes that follow from it. Start at `answer`, at the end.
//
// This repeats in JavaScript what `lypymc.risk` and `lypymc.volume` compute, and tests compare the
// two. `calculator.py` writes `model`. A side and a level are positions in `model.sides` and
// `model.levels`. A state numbers the conditions of all levels of one side, with the first level in
// the lowest digit.
//
// Several functions take a `context`, which says where to read the quantities:
//   draw     the position of a posterior draw
//   labels   a Map from each column, and from "component", to the position of its label
//   numbers  a Map from each column with a slope to the patient's value

const model = JSON.parse(document.getElementById("data").textContent);
const nStates = model.nConditions ** model.levels.length;
const IPSI = 0;
const CONTRA = 1;
// A reading or a midline status is one of these.
const UNKNOWN = -1;
const NEGATIVE = 0;
const POSITIVE = 1;

// conditions[level][state] is 0 where the level is healthy.
const conditions = model.levels.map((_, level) => {
  const stride = model.nConditions ** level;
  return Uint8Array.from({ length: nStates }, (_, state) => Math.floor(state / stride) % model.nConditions);
});

for (const quantity of Object.values(model.quantities)) {
  const bytes = Uint8Array.from(atob(quantity.values), (character) => character.charCodeAt(0));
  quantity.values = new Float32Array(bytes.buffer);
}

// Read one number of a quantity's flat array, which is shaped (draw, ...by, [side], [last]).
function storedValue({ values, shape, by, nLastAxes }, context, last, side) {
  let index = shape[0] === 1 ? 0 : context.draw;
  by.forEach((column, i) => {
    index = index * shape[i + 1] + context.labels.get(column);
  });
  if (nLastAxes === 2) index = index * shape.at(-2) + side;
  if (nLastAxes >= 1) index = index * shape.at(-1) + last;
  return values[index];
}

// Give one entry of a quantity, with its slope, blend or shifts applied, as `Process.value_at` does.
// `last` is the position on its last axis: a level, an arc, a time, a component or a modality.
function valueAt(name, context, last = 0, side = 0) {
  const quantity = model.quantities[name];
  if (!quantity) {
    if (name in model.standIn) return valueAt(model.standIn[name], context, last);
    // Without a mixture, the one component has all the weight. What else a model lacks is zero.
    return name === "mixing" ? 1 : 0;
  }
  const value = storedValue(quantity, context, last, side);
  if (quantity.slope) {
    const [column, centre] = quantity.slope;
    return value * (context.numbers.get(column) - centre);
  }
  if (quantity.blend) {
    return value * valueAt("b_ipsi", context, last) + (1 - value) * valueAt("b_contra", context, last);
  }
  if (quantity.shifts.length === 0) return value;
  let shift = 0;
  for (const term of quantity.shifts) shift += valueAt(term, context, last, side);
  const raised = value * Math.exp(shift);
  return raised / (1 - value + raised);
}

// Give the accuracy of a reading. `kind` is "sensitivity" or "specificity".
function accuracy(kind, { modality, side, level }, context) {
  const ofThisModality = `${kind} ${modality.name}`;
  if (ofThisModality in model.quantities) return valueAt(ofThisModality, context, level, side);
  if (modality.rawPosition !== null) return valueAt(kind, context, modality.rawPosition);
  return modality[kind];
}

// Compute P(one side's readings | state) for each state.
function likelihoodOfStates(readings, side, context) {
  const likelihood = new Float64Array(nStates).fill(1);
  for (const reading of readings) {
    if (reading.side !== side) continue;
    const byCondition = reading.modality.detects.map((detected) => {
      const chancePositive = detected
        ? accuracy("sensitivity", reading, context)
        : 1 - accuracy("specificity", reading, context);
      return reading.positive ? chancePositive : 1 - chancePositive;
    });
    const condition = conditions[reading.level];
    for (let state = 0; state < nStates; state++) likelihood[state] *= byCondition[condition[state]];
  }
  return likelihood;
}

// Start a track with all its probability in the healthy state. The tracks are the ipsilateral side
// (0), and the contralateral side before (1) and after (2) the tumour has crossed the midline.
function startTrack(track, probability, context) {
  const states = new Float64Array(nStates);
  states[0] = probability;
  // Rate 0 is "never". Each other is the chance that an earlier rate or one more cause strikes.
  const rates = [0];
  for (const { earlier, byTrack, position } of model.rates) {
    rates.push(rates[earlier] + (1 - rates[earlier]) * valueAt(byTrack[track], context, position));
  }
  return { states, rates };
}

// Advance a track by one time step. Each move shifts probability to the state `stride` further on.
function spread({ states, rates }) {
  for (const { rate, stride, sources } of model.moves) {
    for (const source of sources) {
      states[source + stride] += states[source] * rates[rate];
      states[source] *= 1 - rates[rate];
    }
  }
}

// List the courses of one component, one for each time of diagnosis. A course has its prior
// `weight`, and in `sides` each side's P(state, readings | course). The contralateral side's
// includes the midline status. Given the course, the sides are independent.
function coursesOfComponent({ readings, midline }, context) {
  const ipsiLikelihood = likelihoodOfStates(readings, IPSI, context);
  const contraLikelihood = likelihoodOfStates(readings, CONTRA, context);
  const mixing = valueAt("mixing", context, context.labels.get("component"));
  const pOnset = valueAt("p_onset", context);
  const pCross = valueAt("p_cross", context);
  const ipsi = startTrack(0, 1, context);
  const notCrossed = startTrack(1, 1 - pOnset, context);
  const crossed = startTrack(2, pOnset, context);

  const courses = [];
  for (let time = 0; time < model.nTimes; time++) {
    const ipsiJoint = ipsi.states.map((probability, state) => probability * ipsiLikelihood[state]);
    const contraJoint = contraLikelihood.map((likelihood, state) => {
      let probability = 0;
      if (midline !== POSITIVE) probability += notCrossed.states[state];
      if (midline !== NEGATIVE) probability += crossed.states[state];
      return probability * likelihood;
    });
    courses.push({ weight: mixing * valueAt("times", context, time), sides: [ipsiJoint, contraJoint] });

    // In each step the tumour may cross first, and then it spreads.
    for (let state = 0; state < nStates; state++) {
      crossed.states[state] += pCross * notCrossed.states[state];
      notCrossed.states[state] *= 1 - pCross;
    }
    [ipsi, notCrossed, crossed].forEach(spread);
  }
  return courses;
}

// List the courses of all components in one draw.
function coursesOfDraw(question, draw) {
  const courses = [];
  for (let component = 0; component < model.nComponents; component++) {
    const labels = new Map(question.stratum).set("component", component);
    courses.push(...coursesOfComponent(question, { draw, labels, numbers: question.numbers }));
  }
  return courses;
}

// For each state of one side, find the first of `sites` that it involves, or else their number.
function firstInvolved(sites, side) {
  return Uint8Array.from({ length: nStates }, (_, state) => {
    const first = sites.findIndex((site) => site.side === side && conditions[site.level][state] > 0);
    return first < 0 ? sites.length : first;
  });
}

// Compute chances[k][draw], the chance that any of the first k sites is involved, for k from 0 to
// all. With H(k) = P(the first k sites are healthy, findings), that is 1 - H(k) / H(0).
function chancesOfAny(coursesByDraw, sites) {
  const length = sites.length + 1;
  const first = [firstInvolved(sites, IPSI), firstInvolved(sites, CONTRA)];
  // byFirst[side][k] sums the states whose first involved site is number k.
  const byFirst = [new Float64Array(length), new Float64Array(length)];
  const chances = Array.from({ length }, () => new Float64Array(model.nDraws));
  coursesByDraw.forEach((courses, draw) => {
    const healthy = new Float64Array(length);
    for (const { weight, sides } of courses) {
      for (const side of [IPSI, CONTRA]) {
        byFirst[side].fill(0);
        for (let state = 0; state < nStates; state++) byFirst[side][first[side][state]] += sides[side][state];
      }
      // The first k sites are healthy in the states whose first involved site is k or later.
      let ipsiHealthy = 0;
      let contraHealthy = 0;
      for (let k = sites.length; k >= 0; k--) {
        ipsiHealthy += byFirst[IPSI][k];
        contraHealthy += byFirst[CONTRA][k];
        healthy[k] += weight * ipsiHealthy * contraHealthy;
      }
    }
    for (let k = 0; k < length; k++) chances[k][draw] = 1 - healthy[k] / healthy[0];
  });
  return chances;
}

// Give the mean and the 95% interval of some draws. A volume's limit applies to `judged`.
function summarise(draws) {
  const sorted = draws.toSorted();
  const quantile = (share) => {
    const position = share * (sorted.length - 1);
    const below = Math.floor(position);
    return sorted[below] + (position - below) * (sorted[Math.ceil(position)] - sorted[below]);
  };
  return {
    mean: draws.reduce((sum, draw) => sum + draw, 0) / draws.length,
    lower: quantile(0.025),
    upper: quantile(0.975),
    judged: quantile(model.quantile),
  };
}

function allSites() {
  return model.sides.flatMap((_, side) => model.levels.map((_, level) => ({ side, level })));
}

// Answer a question from `readQuestion`, or give null if its findings are impossible. The answer has:
//   sites      every site, with its `risk`
//   spareable  the sites without a positive reading, from the lowest risk up
//   missed     for each k, the chance of a miss if the first k of those are spared
function answer(question) {
  const coursesByDraw = Array.from({ length: model.nDraws }, (_, draw) => coursesOfDraw(question, draw));
  const sites = allSites();
  for (const site of sites) {
    site.risk = summarise(chancesOfAny(coursesByDraw, [site])[1]);
    if (Number.isNaN(site.risk.mean)) return null;
  }
  const readsPositive = ({ side, level }) =>
    question.readings.some((reading) => reading.positive && reading.side === side && reading.level === level);
  const spareable = sites.filter((site) => !readsPositive(site));
  spareable.sort((a, b) => a.risk.mean - b.risk.mean);
  return { sites, spareable, missed: chancesOfAny(coursesByDraw, spareable).map(summarise) };
}
