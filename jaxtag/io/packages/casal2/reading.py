"""A programme from Casal2's configuration files."""

from collections.abc import Sequence

import pandas as pd

from jaxtag.errors import DataError, cure
from jaxtag.io.packages.assembly import Parsed, assembled
from jaxtag.io.packages.casal2 import recaptures, releases
from jaxtag.io.packages.casal2.categories import Categories, cohorts_of
from jaxtag.io.packages.casal2.cycle import Cycle, annual_cycle
from jaxtag.io.packages.casal2.syntax import Block, read_blocks
from jaxtag.io.packages.contents import CASAL2, CELL, Contents, Numbering, Settings, span
from jaxtag.io.packages.files import File
from jaxtag.io.packages.parameters import set_parameter
from jaxtag.io.packages.tokens import Field
from jaxtag.tables.source.faults import quoted
from jaxtag.util.wording import listed


def read(source: str, files: Sequence[File]) -> Contents:
    settings = Settings()
    blocks = read_blocks(files, settings)
    tagging, seen = _tag_blocks(source, blocks, settings)
    categories, cycle = Categories(blocks), annual_cycle(blocks)
    targets = [categories.all_in(block.line("to")) for block in tagging]
    released = {name for names in targets for name in names}
    observations = [recaptures.observation_of(block, categories, released) for block in seen]
    cohort_of = cohorts_of([*targets, *(names for each in observations for names in each.tagged)])
    model = next((block for block in blocks if block.kind == "model"), None)
    _note_model(cycle, settings)
    out, total = releases.read_releases(
        tagging, [cohort_of[names[0]] for names in targets], model, cycle, settings
    )
    tags = releases.read_losses(blocks, categories, cohort_of, cycle, settings)
    if len(set(tags.values())) > 1:
        out["tags"] = out["cohort"].map(tags).astype(str)
    else:
        settings.options["tags"] = max(tags.values())
    start = out.groupby("cohort")["release_period"].min().to_dict()
    observed, returned = recaptures.read_recaptures(observations, cohort_of, start, settings)
    returns, effort = pd.DataFrame(columns=[*CELL, "returns"]), None
    if len(observed):
        returns, effort = recaptures.fishing_of(source, observed, start, cycle, settings)
        _dispersion(source, observations, cohort_of, settings)
    else:
        settings.note("The files have no recapture observations, so there is nothing to fit.")
    settings.not_carried(
        "the catches, natural mortality, growth and selectivities", "any @estimate and its prior"
    )
    return assembled(
        CASAL2, source, Parsed(source, out, returns, total, returned), effort, settings, Numbering()
    )


def _tag_blocks(source: str, blocks: Sequence[Block], settings: Settings) -> tuple[list[Block], list[Block]]:
    """The releases and the recaptures."""
    tagging = [block for block in blocks if block.type in releases.TYPES and block.kind != "report"]
    seen = [block for block in blocks if block.type in recaptures.TYPES]
    growth = [block for block in blocks if block.type.startswith("tag_recapture") and "growth" in block.type]
    if growth and not seen:
        raise (
            growth[0]
            .line("type")
            .error(
                f"{growth[0].type} has recaptures for growth only, with no fish scanned, so they say nothing "
                "of mortality. Give files with tag_recapture_by_length or tag_recapture_by_age."
            )
        )
    if growth:
        settings.not_carried(f"the recaptures for growth only, in {listed(block.label for block in growth)}")
    labels = set()
    for block in blocks:
        of_tags = "recaptured" in block.tables or ("to" in block.keys and "initial_mortality" in block.keys)
        known = block.type in (*releases.TYPES, *recaptures.TYPES)
        if (
            (of_tags or block.type.startswith(("tag_by", "tag_recapture")))
            and not known
            and "growth" not in block.type
        ):
            raise block.head.error(
                f"this block has tags, but its type {quoted(block.type)} cannot be read. Use one of "
                f"{listed([*releases.TYPES, *recaptures.TYPES])}."
            )
        if known and (block.kind, block.label) in labels:
            raise block.head.error(
                f"{quoted(block.label)} is defined twice, so its fish would count twice. Keep one."
            )
        labels.add((block.kind, block.label))
    if not tagging:
        raise DataError(
            f"{source}: no tag release was found, from line 1 to the end. Give the file that has the "
            "tag_by_length or tag_by_age processes too, or the main file that includes them all."
        )
    return tagging, seen


def _note_model(cycle: Cycle, settings: Settings) -> None:
    settings.note(
        "A cohort is the tagged categories that are released or recaptured together. All are in one area, "
        "and their recaptures are summed over lengths and ages. A year with no observation is blank, and "
        "not 0."
    )
    settings.note(
        "F is catchability × the fish scanned, with no selectivity, and is not the assessment's own. Each "
        "time step with recaptures is a fishery. mortality includes the catch that was not scanned. "
        "A year with no fish scanned has no F."
    )
    settings.note(
        "A period is a year. The times of release and of scanning within it are the shares of natural "
        "mortality that Casal2 has applied by then."
        if cycle.step_span
        else "A period is a year. The files do not say when in it things happen, so fish are "
        "released at its start, and scanned all through it."
    )


def _dispersion(
    source: str, observations: Sequence[recaptures.Observation], cohort_of: dict[str, str], settings: Settings
) -> None:
    stated = [
        (cohort_of[names[0]], block.value("dispersion", Field("the dispersion", 1e-9, 1e9), 1))
        for block, tagged in observations
        for names in tagged
    ]
    ratio = pd.DataFrame(stated, columns=["cohort", "ratio"]).groupby("cohort")["ratio"]
    if (ratio.max() <= 1).all():
        return
    values = (ratio.mean().clip(lower=1) - 1).round(12)
    values = values.reindex(sorted(set(cohort_of.values())), fill_value=values.median())
    set_parameter(
        settings,
        "dispersion",
        source,
        pd.DataFrame({"cohort": values.index, "value": values.array, "group": ""}),
    )
    settings.options["family"] = "negative_binomial_linear"
    settings.note(
        f"Casal2 divides its log-likelihood by {span(values + 1)}. Here that is the ratio of variance to "
        f"mean of a negative binomial, so dispersion is {span(values)}"
        + ", as the mean of each cohort's observations" * bool((ratio.nunique() > 1).any())
        + ". Unlike Casal2's, it moves the estimates too: compare "
        + cure("family", "poisson")
        + ".",
        "dispersion",
    )
