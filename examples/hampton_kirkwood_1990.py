"""Hampton & Kirkwood (1990): tag shedding in eight experiments on southern bluefin tuna.

The paper's Table 3 used each fish's own time at liberty, which it does not print. These fits put the fish of
its Table 2 at the middle of their year, so they are near its Table 4. That table is reproduced by
Kirkwood's grouped estimator, which it used.
"""

import pandas as pd

import jaxtag

print(jaxtag.datasets.source("sbt_double_tag_returns"))
recaptures = jaxtag.datasets.load("sbt_double_tag_returns")
published = jaxtag.datasets.load("sbt_double_tag_estimates").query("table == 4").set_index("experiment")
selections = {
    number: jaxtag.SheddingModel(rows).select_curve() for number, rows in recaptures.groupby("experiment")
}

table = pd.DataFrame(
    {
        number: {
            "model": " or ".join(map(str, selection.selected)),
            "paper's model": published.model[number],
            "rate": round(selection.fit.params["rate"], 3),
            "paper's rate": published.rate[number],
            "shed by 4 years": round(selection.fit.predict(4).estimate.item(), 2),
        }
        for number, selection in selections.items()
    }
).T.rename_axis("experiment")
print(
    "\nThe model chosen for each experiment (paper: 0.5-0.7 shed by 4 years in 1-6, and about 0.2 in 7 and 8)"
)
print(table.to_string())

print(
    "\nTable 4, by Kirkwood's grouped estimator (experiment 4's printed retention of 0.96 seems a misprint)"
)
rows = []
for number, paper in published.iterrows():
    grouped = jaxtag.classic.kirkwood(
        recaptures[recaptures.experiment == number],
        "gamma" if paper.model == 3 else "constant",
        initial_retention="estimate" if paper.model == 2 else 1,
    )
    for name, estimate in grouped.params.items():
        se = grouped.se[name]
        if name == "heterogeneity":
            name, estimate, se = "b", 1 / estimate, se / estimate**2
        rows.append((number, name, estimate, paper[name], se, paper[f"{name}_se"]))
columns = ["experiment", "parameter", "estimate", "paper", "SE", "paper's SE"]
print(pd.DataFrame(rows, columns=columns).round(3).to_string(index=False))

print(f"\nExperiment 5 in full\n\n{selections[5].summary()}")
print("\nFigure 1e as numbers: the proportion of tags shed, with exact 95% intervals")
print(selections[5].fit.observed().round(2).to_string(index=False))

print("\nThe paper ends on the doubt about long-term shedding. Experiment 7 at 15 years:")
curves = {
    "model 2": selections[7].fits[2],
    "model 3": selections[7].fits[3],
    "average": selections[7].average(),
}
long_term = pd.concat({name: curve.predict(15) for name, curve in curves.items()}).droplevel(1)
print(long_term[["estimate", "lower", "upper"]].round(2).to_string())

early = jaxtag.SheddingModel(recaptures[recaptures.experiment <= 6], curve="gamma").compare_groups(
    "experiment"
)
print(f"\nMay experiments 1-6 be pooled? (paper: P < 0.001)\n{early.verdict}")
