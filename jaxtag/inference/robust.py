"""Standard errors that allow for more scatter than the model has: quasi-likelihood, and the sandwich."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxtag.errors import QUASI, DataError, cure, one_of
from jaxtag.inference.assumptions import concerns_of
from jaxtag.optimize.objective import evaluate
from jaxtag.problem.likelihood import Data
from jaxtag.problem.priors import in_basis
from jaxtag.problem.problem import Clusters, Scatter
from jaxtag.problem.result import Result, Robust
from jaxtag.util.wording import listed

_FEW_CLUSTERS = 20  # With 20, a percentile interval of a mean covers 93%.
_SUSPICIOUS = 0.3  # of its plain SE, under which a sandwich SE rests on too few clusters


def robust(fit: Result, method: str, cluster: str | None) -> Result:
    """The fit with the same estimates, and a variance that rests on how its data scatter."""
    one_of("method", method, ["quasi", "sandwich"])
    if (cluster is None) != (method == "quasi") or not isinstance(cluster, str | None):
        raise DataError(
            "The sandwich needs "
            + cure("cluster")
            + ", the column whose levels are independent. Quasi-likelihood takes none."
        )
    if (assumptions := fit.problem.capabilities.assumptions) is None:
        raise DataError("Your own model has no robust errors: jaxtag does not know what its data mean.")
    if not fit.converged:
        raise DataError(
            "This fit did not converge, so it has no standard errors to adjust. See its warnings."
        )
    if cluster is None:
        found = _quasi(fit, assumptions.scatter(fit))
    elif fit.problem.marginal is not None:
        raise DataError("The sandwich and random effects are two ways to allow for groups. Use one of them.")
    else:
        found = _sandwich(fit, cluster, assumptions.clusters(fit, cluster))
    basis, inverse = fit.problem.parameters.basis, fit.curvature.inverse
    plain = fit.curvature_of_values._replace(inverse=basis.covariance(inverse))
    adjusted = plain._replace(inverse=basis.covariance(inverse @ found.parts.sum(0) @ inverse))
    if names := fit.problem.parameters.named(
        ~(adjusted.se >= _SUSPICIOUS * plain.se) & np.isfinite(plain.se)
    ):
        text = (
            f"The sandwich SE of {listed(names)} is under a third of the plain one. Too few levels of "
            f"{cluster!r} bear on it, so do not use it. Choose smaller clusters, or use " + QUASI + "."
        )
        found = found._replace(warnings=[*found.warnings, text])
    answered = {each.text for each in concerns_of(fit)}  # A saved fit has them among its stored warnings.
    origin = fit.origin._replace(warnings=[text for text in fit.origin.warnings if text not in answered])
    result = replace(fit, curvature_of_values=adjusted, robust=found, origin=origin)
    result.memo["concerns"] = fit.memo["concerns"]
    return result


def too_few_clusters(cluster: str, count: int) -> list[str]:
    """The warning of a sandwich or a cluster bootstrap, if it needs one."""
    if count < 2:
        raise DataError(f"{cluster!r} has one level, so there are no clusters to compare.")
    text = (
        f"{cluster!r} has only {count} levels, and with under {_FEW_CLUSTERS} the intervals are often too "
        "narrow: with 6, a cluster bootstrap's 95% interval covers about 85%. Choose smaller clusters that "
        "are still independent, or let the model allow for the scatter, by random effects or an "
        "overdispersed family."
    )
    return [text] if count < _FEW_CLUSTERS else []


def _quasi(fit: Result, sources: list[Scatter]) -> Robust:
    tested = [source for source in sources if np.isfinite(source.c_hat)]
    if not tested:
        raise DataError(
            "These data give no c-hat: the fit leaves no degree of freedom, or its family has a dispersion "
            "already. Use the sandwich, with " + cure("cluster") + "."
        )
    c_hat = {source.name: max(source.c_hat, 1.0) for source in tested}
    own = [_information(fit, source.alone) for source in tested]
    parts = [c_hat[source.name] * information for source, information in zip(tested, own, strict=True)]
    rest = -np.nan_to_num(fit.search.hessian) - sum(own)
    df = np.array([*(source.df for source in tested), np.inf])
    return Robust("quasi", None, np.array([*parts, rest]), df, c_hat, 0, [])


def _sandwich(fit: Result, cluster: str, sources: list[Clusters]) -> Robust:
    """A level that two sources share is one cluster. A source without the column keeps its information."""
    clustered = [source for source in sources if source.scores is not None]
    scores = pd.concat([source.scores for source in clustered]).groupby(level=0).sum().to_numpy()
    count, warnings = len(scores), too_few_clusters(cluster, len(scores))
    scores = np.where(fit.estimated, scores - scores.mean(0), 0.0)
    rest = _prior_information(fit) + sum(
        _information(fit, each.alone) for each in sources if each.scores is None
    )
    parts = np.array([scores.T @ scores * count / (count - 1), rest])
    return Robust("sandwich", cluster, parts, np.array([count - 1, np.inf]), {}, count, warnings)


def _information(fit: Result, alone: Data | None) -> np.ndarray:
    """That of one source. At a joint maximum it may curve the wrong way, which counts as not at all."""
    if alone is None:
        return -np.nan_to_num(fit.search.hessian) - _prior_information(fit)
    own = -np.nan_to_num(evaluate(fit.problem.with_data(alone), fit.point).hessian) - _prior_information(fit)
    scale = np.outer(fit.curvature.scale, fit.curvature.scale)
    curvatures, axes = np.linalg.eigh(own * np.outer(fit.estimated, fit.estimated) / scale)
    return (axes * np.maximum(curvatures, 0)) @ axes.T * scale


def _prior_information(fit: Result) -> np.ndarray:
    table = fit.problem.parameters
    return -np.nan_to_num(in_basis(table.prior, table.basis, fit.point)[2])
