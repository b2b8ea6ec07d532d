"""Shedding, mortality and movement estimated together, on Hampton's (1991) analysis A.

The shedding records are from the same experiments, 2 and 3, in Table 2 of Hampton & Kirkwood (1990).
"""

import pandas as pd

import jaxtag

tables = [jaxtag.datasets.load(f"sbt_analysis_a_{name}") for name in ("releases", "returns", "catch")]
records = jaxtag.datasets.load("sbt_double_tag_returns")
shedding = {
    "NSW": jaxtag.SheddingModel(records[records.experiment == 2], "constant", initial_retention=1),
    "SA": jaxtag.SheddingModel(records[records.experiment == 3], "gamma", initial_retention=1),
}

joint = jaxtag.ReturnsModel(*tables, shedding=shedding).fit()
print(joint.summary())

fits = {
    "shedding ignored": jaxtag.ReturnsModel(*tables).fit(),
    "shedding taken as known": jaxtag.ReturnsModel(
        *tables, shedding={area: model.fit() for area, model in shedding.items()}
    ).fit(),
    "shedding estimated jointly": joint,
}
rows = {name: {"mortality": fit.params["mortality"], "SE": fit.se["mortality"]} for name, fit in fits.items()}
print(f"\n{pd.DataFrame(rows).T.round(4)}")
