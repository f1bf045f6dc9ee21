"""The README's first example. It writes the ArviZ figure to the path that it is given."""

import sys

import arviz as az
import matplotlib.pyplot as plt

import bayes_hitting as bh

bulbs = bh.datasets.light_bulbs()
model = bh.Model(bulbs, variance="proportional")
posterior = model.sample(random_seed=1)
print(posterior, posterior.effect(), sep="\n\n", end="\n\n")

fits = {"Brownian": model.map(), "Weibull": bh.Model(bulbs, distribution="weibull").map()}
print(bh.compare(fits)[["drift_ratio", "aic", "log_evidence"]].round(2))
print("\n", model.verdict(random_seed=1), sep="")

az.plot_trace(posterior.idata, var_names=["k", "drift_ratio"])
plt.gcf().set_layout_engine("constrained")
plt.savefig(sys.argv[1], dpi=80)
print(f"\nThe trace plot is in {sys.argv[1]}")
