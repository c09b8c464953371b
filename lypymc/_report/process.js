// The fit's process, and the risks and volumes that follow from it. Start at `answer`, at the end.
//
// This repeats in JavaScript what `lypymc.risk` and `lypymc.volume` compute, and tests compare the
// two. `calculator.py` writes `model`. A side and a level are positions in `model.sides` and
// `model.levels`. A state numbers the conditions of all levels of one side, with the first level in
// the lowest digit.
//
// Several functions take a `context`, which says where to read the quantities:
//   draw     the position of a posterior draw
//   labels   a Map from each column, and from "component" and "step", to the position of its label
//   numbers  a Map from each column with a slope or a curve to the patient's value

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

// Read one number of a quantity's flat array, which is shaped (draw, ...by, [knot], [side], [last]).
function storedValue({ values, shape, by, curve, nLastAxes }, context, last, side, knot = 0) {
  let index = shape[0] === 1 ? 0 : context.draw;
  by.forEach((column, i) => {
    index = index * shape[i + 1] + context.labels.get(column);
  });
  if (curve) index = index * shape[by.length + 1] + knot;
  if (nLastAxes === 2) index = index * shape.at(-2) + side;
  if (nLastAxes >= 1) index = index * shape.at(-1) + last;
  return values[index];
}

// Give the term of a slope or a curve at the patient's value, which is NaN if it is unknown.
function termOfNumber(quantity, context, last, side) {
  const [column] = quantity.slope ?? quantity.curve;
  const number = Number(context.numbers.get(column));
  if (Number.isNaN(number)) return valueAt(quantity.missing, context, last, side);
  if (quantity.slope) return storedValue(quantity, context, last, side) * (number - quantity.slope[1]);

  const knots = quantity.curve[1];
  const inside = Math.min(Math.max(number, knots[0]), knots.at(-1));
  const upper = Math.max(1, knots.findIndex((knot) => knot >= inside));
  const share = (inside - knots[upper - 1]) / (knots[upper] - knots[upper - 1]);
  const atKnot = (knot) => storedValue(quantity, context, last, side, knot);
  return (1 - share) * atKnot(upper - 1) + share * atKnot(upper);
}

// Give the binomial probability of the time of diagnosis `time`.
function binomial(p, time) {
  const tMax = model.nTimes - 1;
  let ways = 1;
  for (let k = 0; k < time; k++) ways *= (tMax - k) / (k + 1);
  return ways * p ** time * (1 - p) ** (tMax - time);
}

// Give one entry of a quantity, with all its terms applied, as `Process.value_at` does.
// `last` is the position on its last axis: a level, an arc, a time, a component or a modality.
function valueAt(name, context, last = 0, side = 0) {
  const quantity = model.quantities[name];
  if (!quantity) {
    if (name in model.standIn) return valueAt(model.standIn[name], context, last);
    // Without a mixture, the one component has all the weight. What else a model lacks is zero.
    return name === "mixing" ? 1 : 0;
  }
  if (quantity.only.some(([column, position]) => context.labels.get(column) !== position)) return 0;
  if (quantity.slope || quantity.curve) return termOfNumber(quantity, context, last, side);

  let value = storedValue(quantity, context, last, side);
  if (quantity.blend) {
    return value * valueAt("b_ipsi", context, last) + (1 - value) * valueAt("b_contra", context, last);
  }
  if (quantity.shifts.length > 0) {
    let shift = 0;
    for (const term of quantity.shifts) shift += valueAt(term, context, last, side);
    const raised = value * Math.exp(shift);
    value = raised / (1 - value + raised);
  }
  return quantity.binomial ? binomial(value, last) : value;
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
// (0), and the contralateral side before (1) and after (2) the tumour has crossed the midline. With
// arcs across the neck, the last two hold the states of both sides, and the first is not needed.
function startTrack(number, probability) {
  const states = new Float64Array(model.hasArcsAcross ? nStates ** 2 : nStates);
  states[0] = probability;
  return { number, states, rates: null };
}

// Advance a track by one time step. Each move shifts probability to the state `stride` further on.
function spread(track, context) {
  if (track.rates === null || model.stepwise) {
    // Rate 0 is "never". Each other is the chance that an earlier rate or one more cause strikes.
    track.rates = [0];
    for (const { earlier, byTrack, position } of model.rates) {
      const cause = valueAt(byTrack[track.number], context, position);
      track.rates.push(track.rates[earlier] + (1 - track.rates[earlier]) * cause);
    }
  }
  const { states, rates } = track;
  for (const { rate, stride, sources } of model.moves) {
    for (const source of sources) {
      states[source + stride] += states[source] * rates[rate];
      states[source] *= 1 - rates[rate];
    }
  }
}

// For each time of diagnosis in one component, give its prior `weight`, the `ipsi` track, and as
// `contra` the sum of those other tracks that agree with the midline status.
function* history(midline, context) {
  const mixing = valueAt("mixing", context, context.labels.get("component"));
  const pOnset = valueAt("p_onset", context);
  const ipsi = startTrack(0, 1);
  const notCrossed = startTrack(1, 1 - pOnset);
  const crossed = startTrack(2, pOnset);
  const tracks = model.hasArcsAcross ? [notCrossed, crossed] : [ipsi, notCrossed, crossed];

  for (let time = 0; time < model.nTimes; time++) {
    if (time > 0) {
      if (model.stepwise) context.labels.set("step", time - 1);
      // In each step the tumour may cross first, and then it spreads.
      const pCross = valueAt("p_cross", context);
      for (let state = 0; state < crossed.states.length; state++) {
        crossed.states[state] += pCross * notCrossed.states[state];
        notCrossed.states[state] *= 1 - pCross;
      }
      for (const track of tracks) spread(track, context);
    }
    const contra = new Float64Array(crossed.states.length);
    for (let state = 0; state < contra.length; state++) {
      if (midline !== POSITIVE) contra[state] += notCrossed.states[state];
      if (midline !== NEGATIVE) contra[state] += crossed.states[state];
    }
    yield { weight: mixing * valueAt("times", context, time), ipsi: ipsi.states, contra };
  }
}

// List the courses of one component. A course has its prior `weight`, and in `sides` each side's
// P(state, readings | course). The contralateral side's includes the midline status. Given the
// course, the sides are independent. It is a time of diagnosis or, with arcs across the neck, an
// ipsilateral state.
function coursesOfComponent({ readings, midline }, context) {
  const likelihoods = [IPSI, CONTRA].map((side) => likelihoodOfStates(readings, side, context));
  const course = (weight, ...sides) => ({
    weight,
    sides: likelihoods.map((likelihood, side) => likelihood.map((x, state) => x * sides[side][state])),
  });
  if (!model.hasArcsAcross) {
    return Array.from(history(midline, context), ({ weight, ipsi, contra }) => course(weight, ipsi, contra));
  }

  const neck = new Float64Array(nStates ** 2);
  for (const { weight, contra } of history(midline, context)) {
    for (let state = 0; state < neck.length; state++) neck[state] += weight * contra[state];
  }
  return Array.from({ length: nStates }, (_, ipsiState) => {
    const ipsi = Float64Array.from({ length: nStates }, (_, state) => (state === ipsiState ? 1 : 0));
    const contra = Float64Array.from({ length: nStates }, (_, state) => neck[state * nStates + ipsiState]);
    return course(1, ipsi, contra);
  });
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
