graph:
  tumor:
    primary: [III, II, I]
  lnl:
    II: [III]
    I: [III, II]
    III: []
model:
  class: Unilateral
  first_binom_prob: 0.4
  max_t: 7
  t_stages: [late, early]
  kwargs: {base_symmetric: false, trans_symmetric: true, use_mixing: true}
modalities:
  CT: [0.7, 0.85]
  MRI: [0.9, 0.6]
  pathology: [1.0, 1.0]
  max_llh: [1.0, 1.0]
inference_modalities: {modalities: [CT, MRI]}
