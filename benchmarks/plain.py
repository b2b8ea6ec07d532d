"""The likelihoods in plain NumPy and SciPy, as a Python user would write them without jaxtag."""

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize
from scipy.special import xlogy


def both_tags(years, rate, initial_retention, heterogeneity):
    """The chance that a recaptured fish has both its tags, on the gamma curve."""
    kept = initial_retention * (1 + rate * heterogeneity * years) ** (-1 / heterogeneity)
    return kept / (2 - kept)


def return_chances(mortality, fishing, movement, fishery_area, release_area, release_period):
    """(cohort, period, fishery), from rates per period. `fishing` is (period, fishery)."""
    areas = len(movement)
    alive, chances = np.zeros((len(release_area), areas)), []
    for period, caught in enumerate(fishing):
        new = release_period == period
        alive[new, release_area[new]] = 1
        rates = movement - np.diag(movement.sum(1) + mortality + np.bincount(fishery_area, caught, areas))
        after = alive @ expm(rates)
        chances.append(np.linalg.solve(rates.T, (after - alive).T).T[:, fishery_area] * caught)
        alive = after
    return np.stack(chances, 1)


def multinomial_loglik(counts, chances, released):
    never = xlogy(released - counts.sum((1, 2)), 1 - chances.sum((1, 2)))
    return xlogy(counts, chances).sum() + never.sum()


def refit(objective, start):
    """BFGS with finite-difference gradients, then a Hessian by central differences."""
    found = minimize(objective, start, method="BFGS", options={"gtol": 1e-3})
    steps = 1e-4 * np.eye(len(start))
    hessian = np.zeros_like(steps)
    for i, j in zip(*np.triu_indices(len(start)), strict=True):
        corners = [a * b * objective(found.x + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1)]
        hessian[i, j] = hessian[j, i] = sum(corners) / 4e-8
    return found, hessian
