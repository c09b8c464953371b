version: 1
graph:
  tumor:
    T: [III, II, I]
  lnl:
    II: [III]
    I: [III, II]
    III: []
distributions:
  early: {kind: frozen, func: binomial, params: {p: 0.3}}
  late: {kind: parametric, func: binomial, params: {p: 0.5}}
modalities:
  CT: {spec: 0.7, sens: 0.85}
  pathology: {spec: 1.0, sens: 1.0, kind: pathological}
model:
  class_name: Bilateral
  constructor: trinary
