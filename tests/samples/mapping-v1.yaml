format_version: 1
columns:
  cT: t_category
  Mitte: midline
  Lage: tumor_side
  Alter: age
  Name: ignore
values:
  modality: {blank: MRI}
  findings: {x: yes, blank: no}
  midline: {x: yes, blank: no}
  tumor_side: {mittig: left, "?": leave out}
  age: {">89": 90}
