graph:
  tumor:
    primary: [III, II, I]
  lnl:
    II: [III]
    I: [III, II]
    III: []
model:
  class: Bilateral
  first_binom_prob: 0.3
  max_t: 6
  t_stages: [early, late]
  kwargs: {base_symmetric: true, trans_symmetric: false}
modalities:
  CT: [0.7, 0.85]
  MRI: [0.9, 0.6]
  pathology: [1.0, 1.0]
  max_llh: [1.0, 1.0]
data_cleaning_modalities: {modalities: [CT, MRI]}
