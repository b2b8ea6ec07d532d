"""Baglin et al. (1980): do plastic and metal dart tags stay on Atlantic bluefin equally well?"""

import warnings

import pandas as pd

from jaxtag import classic, datasets
from jaxtag.errors import FitWarning

# Each doubt is also in the `flag` of its result, and is printed there.
warnings.simplefilter("ignore", FitWarning)


def show(title, table):
    print(f"\n{title}\n{table.round(5).to_string(index=False)}")


def released(table, by):
    """`released` repeats on each return year of a release."""
    return table[table.return_year == 1].groupby(by).released.sum()


print(datasets.source("abt_double_tag_returns"))
returns = datasets.load("abt_double_tag_returns")
returns["era"] = pd.cut(returns.release_year, [1970, 1973, 1977], labels=["1971-73", "1974-77"])
as_in_paper = {"period": "return_year", "days_per_year": 365}

rates = classic.return_rate_tests(returns, released(returns, "tag_type"), "tag_type", period="return_year")
show("Table 2: return rates by year at liberty", rates.assign(paper=[0.272, 0.213, 5.452]))

with_combined = pd.concat([returns, returns.assign(tag_type="combined")], ignore_index=True)
for weighted, paper in [(False, [0.20452, 0.19201, 0.22886]), (True, [0.18596, 0.18213, 0.19200])]:
    lines = classic.shedding_regression(with_combined, by="tag_type", weighted=weighted, **as_in_paper)
    show(f"Table 5: {'weighted' if weighted else 'unweighted'} regression", lines.assign(paper_rate=paper))

lines = classic.shedding_regression(returns, by=["tag_type", "era"], **as_in_paper)
show("Table 6: by release years", lines.assign(paper_rate=[0.37163, 0.17242, 0.14838, 0.28455]))
print("The paper's plastic 1971-73 does not follow from its Table 1.")
for tag_type, paper in [("metal", 33.489), ("plastic", 64.286)]:
    rows = returns[returns.tag_type == tag_type]
    test = classic.return_pattern_test(rows, released(rows, "era"), "era", period="return_year")
    print(f"\nTable 6: {tag_type} tags, early against late releases (paper: {paper})\n{test}")

pairs = classic.two_period_estimates(returns, by=["tag_type", "era"], **as_in_paper)
paper = [0.27858, 0.45271, 0.09331, 0.24632, 0.16017, 0.13421, 0.09925, 0.45207]
show("Table 7: is the rate constant?", pairs.assign(paper_rate=paper))

late = returns[(returns.release_year >= 1975) & (returns.return_year <= 2)]
show(
    "Table 8: releases of 1975-77 (paper: rates 0.05860 and below zero)",
    classic.two_period_estimates(late, by="tag_type", **as_in_paper),
)
