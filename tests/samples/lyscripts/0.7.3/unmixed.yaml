graph:
  tumor:
    primary: [III, II, I]
  lnl:
    II: [III]
    I: [III, II]
    III: []
model:
  class: MidlineBilateral
  first_binom_prob: 0.2
  max_t: 8
  t_stages: [early, late]
  kwargs: {use_mixing: false}
modalities:
  CT: [0.7, 0.85]
  MRI: [0.9, 0.6]
  pathology: [1.0, 1.0]
  max_llh: [1.0, 1.0]
inference_modalities: {modalities: [CT, pathology]}
