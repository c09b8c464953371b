version: 1
graph:
  tumor:
    primary: [III, II, I]
  lnl:
    II: [III]
    I: [III, II]
    III: []
model:
  class: Unilateral.trinary
  kwargs: {max_time: 6}
  distributions:
    b: {parametric: binomial, max_time: 6}
    a: {frozen: binomial, max_time: 6}
    c: {parametric: binomial, max_time: 6, kwargs: {p: 0.7}}
  side: ipsi
  mapping: {0: a, 1: a, 2: b, 3: b, 4: c}
modalities:
  CT: {spec: 0.7, sens: 0.85}
  MRI: [0.9, 0.6, pathological]
  pathology: [0.95, 0.9]
