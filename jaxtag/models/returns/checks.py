"""Returns that a model calls impossible, and doubts about its fit that only the model can see."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxtag.core.families import FAMILIES
from jaxtag.errors import DataError
from jaxtag.models.returns.expected import Seen
from jaxtag.models.returns.layout import Layout, reachable
from jaxtag.problem.parameters import Parameters
from jaxtag.tables import Faults, Programme, provenance
from jaxtag.tables.source.faults import plural
from jaxtag.terms.rules import Rule
from jaxtag.util.arguments import is_number, require_whole

if TYPE_CHECKING:
    from jaxtag.models.returns.build import ReturnsModel

CHANCES = ("reporting", "tagging_survival")
_HEAVY = 1 / 3  # of the fish caught while mixing, where the bias in movement nears a tenth
_FLEETING = 100  # a rate of movement per period, far past what returns by period can measure
_BEYOND_CHANCE = 4  # standard deviations
_ABRUPT = 10  # so many returns in one period are not followed by none at all


def require_consistent(options: Mapping[str, Any], programme: Programme) -> None:
    """Refuse options that contradict each other or the tables, where one would have to be ignored."""
    family, reporting, tags = options["family"], options["reporting"], str(options["tags"]).upper()
    if options["dispersion"] is not None and not FAMILIES[family].dispersed:
        raise DataError(
            f"The {family} family has no dispersion. Leave it out, or use family='negative_binomial'."
        )
    effort, releases = programme.effort, programme.releases
    if effort is not None and "reporting" in effort and not (is_number(reporting) and reporting == 1):
        raise DataError(
            f"{provenance(effort).source} has a column of reporting rates, so the model cannot set reporting "
            "too. Remove the column, or leave the option out."
        )
    if "tags" in releases and tags != "2" and (releases["tags"] != tags).any():
        raise DataError(
            f"tags={options['tags']!r} disagrees with the column of tags in {provenance(releases).source}. "
            "Remove the column, or leave the option out."
        )
    if options["max_age"] is not None:
        require_whole("max_age", options["max_age"], 0)
    for keyword in CHANCES:
        priors = options["priors"] if hasattr(options["priors"], "keys") else ()
        if keyword in priors and is_number(options[keyword]):
            raise DataError(
                f"priors names {keyword!r}, which is taken as {options[keyword]:g}. To estimate it under "
                f"that prior, add {keyword}='estimate'."
            )


def ceiling(rule: Rule, table: Parameters) -> np.ndarray:
    """The largest value that a keyword can take in each cell of its grid."""
    return np.asarray(np.minimum(rule.span(table.lower, table.upper)[1], rule.term.range.upper))


def impossible_returns(model: "ReturnsModel") -> Faults:
    """The rows of the returns that no parameter values could explain."""
    layout, steps = model._cells, model._steps
    most = {keyword: ceiling(rule, model._parameters) for keyword, rule in model._rules.items()}
    table, (spell, fishery) = layout.programme.returns, layout.cell_of_return
    cohort, period = layout.cohort[spell], layout.period[spell]
    faults = Faults(table)
    some, early = layout.used_returns & (table["returns"].to_numpy() > 0), layout.mixing[spell]

    def add(mask: np.ndarray, problem: str, cure: str) -> None:
        faults.add(some & mask & ~faults.bad, "returns", problem, cure, values=table["returns"].to_numpy())

    cure = "Add that fishery's effort, or leave the count blank to treat the cell as not observed."
    add(~early & (layout.effort[fishery, period] == 0), "the fishery has no effort in that period", cure)
    if layout.programme.effort is not None and "reporting" in layout.programme.effort:
        problem = "the effort table has no row, and so no reporting rate, for that fishery and period"
        add(layout.effort_row[fishery, period] < 0, problem, "Add the row.")

    ends = (layout.release_area[cohort], layout.fishery_area[fishery])
    add(~reachable(layout.linked)[ends], "no route leads there from the release area", "Add one to routes.")
    if "movement" in most:
        moving = (model._grids["movement"].live & (most["movement"] > 0)).any(-1)
        add(~reachable(moving)[ends], "movement is fixed at 0 on every way there", "Estimate it on one.")

    unfished = np.broadcast_to(most["catchability"] == 0, model._grids["catchability"].live.shape)
    unfished = unfished[fishery, steps.matrix[steps.step[spell]]]
    add(~early & unfished, "catchability is fixed at 0 there", "Estimate it, or give a value above 0.")

    seen = model._seen(most)
    cure = "Give reporting, tagging survival and tag retention above 0."
    add(seen.at(spell, fishery) == 0, "no fish caught there could be returned", cure)
    overdrawn = (layout.taken_early(seen.at(layout.spell, layout.fishery)) >= 1) & layout.returned_later
    add(
        early & overdrawn[cohort],
        "after correction for reporting and lost tags, the returns while mixing stand for the whole cohort, "
        "yet more came back later",
        "Check the reporting rate, pool small cohorts, or shorten mixing.",
    )
    return faults


def cautions(model: "ReturnsModel", point: np.ndarray) -> list[str]:
    layout = model._cells
    found = [_shared(model, "catchability", "fishery"), _shared(model, "movement", "route")]
    found += model._shedding.doubts
    if not layout.counted[layout.listed(model._data)[0]].any():
        found.append(
            "No return lies in a fitted cell. Check the periods, mixing, max_periods and last_period."
        )
    if model._options["last_period"] is None:
        found.append(_outlasting(layout))
    unseen = (layout.active & layout.mixing)[layout.blank // len(layout.fisheries)]
    if unseen.any():
        found.append(
            f"{plural(unseen.sum(), 'cell')} of the mixing period had no count, so the fish caught there "
            "stay in their cohorts, and catchability comes out too low. Give the counts, or use mixing=0 to "
            "let effort account for those fish."
        )
    seen = model._seen({key: model._rules[key].span(point, point)[0] for key in CHANCES})
    found += [_too_many(model, seen), _heavy_mixing(model, seen), _emptied(model, point)]
    found.append(_too_fast(model, point))
    return [text for text in found if text]


def _shared(model: "ReturnsModel", keyword: str, unit: str) -> str:
    """Columns replace the default, so `catchability="period"` quietly gives all fisheries one value."""
    rule = model._rules.get(keyword)
    if rule is None or not rule.columns:
        return ""
    grid = model._grids[keyword]
    names = [grid.find(name, keyword) for name in rule.columns]
    if unit in names:
        return ""
    rows = grid.frame([*dict.fromkeys(names), unit], keyword)[0].drop_duplicates()
    sharing = rows[unit][rows.duplicated(names, keep=False)].unique()
    units = "fisheries" if unit == "fishery" else "routes"
    if rule.term.kind == "formula":
        # A formula may pool on purpose, as "~ gear" does. It is in doubt only if it tells none apart.
        if len(sharing) < 2 or len(rows) < len(rows[names].drop_duplicates()) * rows[unit].nunique() / 2 + 1:
            return ""
        cure = f"If they differ, add the term {unit} to the formula."
    else:
        cure = f"If they differ, use {keyword}={[unit, *names]}."
    listed = ", ".join(sharing[:8]) + (", ..." if len(sharing) > 8 else "")
    return f"Several {units} share one {keyword}: {listed}. {cure}" if len(sharing) else ""


def _outlasting(layout: Layout) -> str:
    """Periods past the end of the returns table count as having no returns, which raises mortality."""
    returns = layout.programme.returns
    end = int(returns["period"].max())
    fitted = np.unique(layout.period[layout.active & ~layout.mixing])
    silent = int(((fitted > end - layout.first) & (layout.effort[:, fitted] > 0).any(0)).sum())
    abrupt = returns["returns"][returns["period"] == end].sum() >= _ABRUPT
    if silent < (1 if abrupt else max(3, layout.periods / 5)):
        return ""
    return (
        f"{provenance(returns).source} ends in period {end}, but effort goes on to {layout.last}, and the "
        f"later periods count as having had no returns. If returns were compiled only to period {end}, "
        f"mortality is too high: give last_period={end}. If none came back, give last_period={layout.last}."
    )


def _too_many(model: "ReturnsModel", seen: Seen) -> str:
    """The likelihood has a maximum even where the returns stand for far more fish than were released."""
    layout, data = model._cells, model._data
    spell, fishery, counts = layout.listed(data)
    chance = seen.at(spell, fishery)
    each = np.divide(1, chance, out=np.zeros(len(chance)), where=chance > 0)
    fish, variance = (layout.by_cohort(counts * each**power, spell) for power in (1, 2))
    excess = fish - data["released"]
    over = excess > _BEYOND_CHANCE * np.sqrt(variance)
    if excess.sum() > _BEYOND_CHANCE * np.sqrt(variance.sum()):
        over = excess > 0
    if not over.any():
        return ""
    return (
        "After correction for reporting, tagging survival and lost tags, more fish were caught than released "
        f"in {_cohorts(layout, over)}. No fishing could do that, so do not use these estimates. Raise "
        "the reporting rate, or check the releases and the shedding."
    )


def _cohorts(layout: Layout, mask: np.ndarray) -> str:
    names = layout.names[np.flatnonzero(mask)]
    return f"{plural(len(names), 'cohort')} ({', '.join(names[:8])}{', ...' * (len(names) > 8)})"


def _heavy_mixing(model: "ReturnsModel", seen: Seen) -> str:
    """Early catches leave every area in proportion, which is true only while they are few."""
    layout = model._cells
    released = layout.released * layout.in_play
    if not (model._options["mixing"] and released.any()):
        return ""
    share = layout.taken_early(seen.at(layout.spell, layout.fishery)) @ released / released.sum()
    if not share > _HEAVY:
        return ""
    return (
        f"The returns while mixing stand for {share:.0%} of the fish released. The rule that removes them "
        "suits a small share, and at this one the rates may be out by a tenth or more. Shorten "
        "mixing if you can, and check the bias with simulate_fish."
    )


def _emptied(model: "ReturnsModel", point: np.ndarray) -> str:
    """A cohort that its early returns use up can have had no later ones, so only those are looked at."""
    layout = model._cells
    spell, _, counts = layout.listed(model._data)
    early, later = (layout.by_cohort(counts * mask[spell], spell) for mask in (layout.mixing, layout.counted))
    suspect = (early > 0) & (later == 0) & (model._steps.open_cells() > 0)
    if not suspect.any():
        return ""
    emptied = suspect & (layout.by_cohort(model._expected(point).totals()) * model._at_risk(model._data) == 0)
    if not emptied.any():
        return ""
    return (
        f"The returns while mixing stand for all the fish of {_cohorts(layout, emptied)}, which add nothing "
        "to the fit. Check the reporting rate, pool small cohorts, or shorten mixing."
    )


def _too_fast(model: "ReturnsModel", point: np.ndarray) -> str:
    rule, layout = model._rules.get("movement"), model._cells
    if rule is None or not set(rule.names) & set(model._parameters.estimated_names):
        return ""
    fast = (rule.span(point, point)[0] * layout.period_length > _FLEETING) & model._grids["movement"].live
    routes = [f"{layout.areas[start]}>{layout.areas[end]}" for start, end in np.argwhere(fast.any(-1))]
    if not routes:
        return ""
    return (
        f"Fish take {', '.join(routes)} within a hundredth of a period, which these returns cannot measure. "
        "Pool those areas, or give their movement a known value or a prior."
    )
