version: 1
graph:
  tumor:
    T: [III, II, I]
  lnl:
    II: [III]
    I: [III, II]
    III: []
modalities:
  CT: {spec: 0.7, sens: 0.85}
  pathology: {spec: 1.0, sens: 1.0, kind: pathological}
distributions:
  b: {kind: parametric}
  a: {params: {p: 0.2}}
  c: {kind: parametric}
data:
  mapping: {0: a, 1: a, 2: b, 3: b, 4: c}
model:
  class_name: Bilateral
  kwargs:
    is_symmetric: {tumor_spread: true, lnl_spread: false}
    uni_kwargs: {max_time: 6}
