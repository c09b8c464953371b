version: 1
graph:
  tumor:
    primary: [III, II, I]
  lnl:
    II: [III]
    I: [III, II]
    III: []
model:
  class: Midline
  kwargs: {use_central: false}
  distributions:
    early: {frozen: binomial, max_time: 10, kwargs: {p: 0.3}}
    late: {parametric: binomial, max_time: 10}
  modalities: [CT, pathology]
modalities:
  CT: [0.7, 0.85]
  pathology: [1.0, 1.0]
