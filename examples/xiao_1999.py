"""Xiao, Brown, Walker & Punt (1999): unlike tags on school and gummy sharks."""

import numpy as np
import pandas as pd

import jaxtag

# Row 16 of Table 3 has so few sharks that Table 1 gives their times. Tag A is internal, and never shed.
sharks = pd.DataFrame({"days": [70, 684], "tags": ["both", "A"]})
fit = jaxtag.SheddingModel(sharks, rate="tag", initial_retention=1, fixed={"rate[A]": 0}).fit()
print("Table 3, row 16 (paper: rate 1.2692, SE 1.5899, -log L 0.3407)")
print(f"rate {fit.params['rate[B]']:.4f}, SE {fit.se['rate[B]']:.5f}, -log L {-fit.loglik:.4f}")

# The paper prints no other fish-by-fish records, so these are SIMULATED: the 207 gummy sharks of Table 4,
# row 18, at its rates, with times and lengths made up to resemble those of Table 2.
random = np.random.default_rng(1)
design = pd.DataFrame(
    {"days": random.gamma(1.3, 230, 207).round(), "length": random.normal(108, 18, 207).round()}
)
options = {"rate": "tag", "initial_retention": 1}
truth = {"rate[A]": 0.0857, "rate[B]": 0.9172}
simulated = jaxtag.SheddingModel(design.assign(tags="both"), **options).simulate(truth, seed=1)

model = jaxtag.SheddingModel(simulated, **options)
fit = model.fit()
print(
    "\nSimulated at Table 4, row 18 (paper: Jumbo and Roto tags 0.0857, SE 0.0381; darts 0.9172, SE 0.1012)"
)
print(pd.DataFrame({"estimate": fit.params, "SE": fit.se}).round(4).to_string())

print("\nDo length or time at liberty change the shedding of the darts? (in the simulation they do not)\n")
print(model.search_hazard("length", tag="B").summary())

print("\nHow many such recaptures would give each rate a CV of 20%?\n")
print(model.plan(truth, cv=0.2, replicates=500).summary())
