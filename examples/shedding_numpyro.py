"""NUTS with NumPyro on a shedding model: experiment 7 of Hampton & Kirkwood (1990).

NumPyro is optional: pip install 'jaxtag[numpyro]'.
"""

import jax
import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions
from numpyro.infer import MCMC, NUTS

import jaxtag

jax.config.update("jax_enable_x64", True)

recaptures = jaxtag.datasets.load("sbt_double_tag_returns")
model = jaxtag.SheddingModel(recaptures[recaptures.experiment == 7])


def posterior():
    params = {
        "rate": numpyro.sample("rate", distributions.HalfNormal(1.0)),
        "initial_retention": numpyro.sample("initial_retention", distributions.Uniform(0.0, 1.0)),
    }
    numpyro.factor("tags", model.loglik(params))


sampler = MCMC(NUTS(posterior), num_warmup=500, num_samples=2000, progress_bar=False)
sampler.run(jax.random.key(1))
draws = pd.DataFrame(jax.tree.map(np.asarray, sampler.get_samples()))

fit = model.fit()
table = pd.DataFrame({"posterior mean": draws.mean(), "posterior SD": draws.std()})
table = table.assign(estimate=fit.params, se=fit.se)
print(table.round(4).to_string())
print("Divergent transitions:", int(sampler.get_extra_fields()["diverging"].sum()))

# With thousands of fish and weak priors, the posterior is close to the likelihood.
assert (abs(table["posterior mean"] - table["estimate"]) < table["se"] / 3).all()
assert np.allclose(table["posterior SD"], table["se"], rtol=0.2)
