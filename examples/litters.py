"""Tumours in litters of three rats: each rat's hazard, and that of two litter mates."""

import cohazard as ch

females = ch.datasets.rats().filter(sex="f")
fit = ch.pairwise_cox(females, ch.Surv("time", "status"), "rx", cluster="litter")
print(fit)

print("\nTwo controls (0), and a treated rat with a control (1), both free of tumour:")
pairs = {"rx_1": [0, 1], "rx_2": 0}
print(fit.survival(pairs, at=[(80, 80), (100, 100)]))
print("\nTheir average cross ratio:")
print(fit.cross_ratio(pairs, at=[(100, 100)]))
