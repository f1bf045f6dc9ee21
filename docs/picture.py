"""Draw the README's picture: the hidden process, and the motoneurone's response."""

from pathlib import Path

import matplotlib.pyplot as plt

import bayes_hitting as bh

SHOWN_MS = 80  # few pairs last longer

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.1), layout="constrained")

law = bh.HittingTimes(mu1=0.6, var1=0.15, mu2=2, var2=0.5, threshold=10)
bh.plots.paths(law, count=5, random_seed=2, ax=left)
left.set(title="The model: only S and R are seen", yticks=[])
left.legend(frameon=False, loc="center left")

model = bh.Model(bh.datasets.motoneurone(), response="curve", background=True)
bh.plots.response(model.sample(random_seed=1), ax=right)
right.set(title="A motoneurone's response, from S and R", xlim=(0, SHOWN_MS))
right.set_xlabel("time since the stimulus (ms)")

figure.savefig(Path(__file__).with_name("overview.png"), dpi=150, metadata={"Software": None})
