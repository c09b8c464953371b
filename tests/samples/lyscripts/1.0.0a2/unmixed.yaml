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
  kwargs:
    is_symmetric: {lnl_spread: false}
    use_central: false
    use_midext_evo: false
    use_mixing: false
  distributions:
    early: {frozen: binomial, max_time: 10, kwargs: {p: 0.3}}
    late: {parametric: binomial, max_time: 10}
modalities:
  CT: [0.7, 0.85]
