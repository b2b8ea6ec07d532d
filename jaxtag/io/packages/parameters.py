"""The values that a package holds for each release group or fishery, as options of the model."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxtag.errors import cure
from jaxtag.io.packages.contents import Loss, Settings, span
from jaxtag.tables import Provenance
from jaxtag.util.wording import counted

REPORTING = cure("reporting", "VALUE", "reporting")


def note_absent(settings: Settings, file: str) -> None:
    """What is assumed without the file that holds the reporting and the shedding."""
    settings.note(
        f"With no {file} file, every tag is taken as reported. If not, F is too low and mortality too high: "
        "give that file, or " + REPORTING + ".",
        "reporting",
    )
    settings.note(f"With no {file} file, no tag is taken as lost.", "shedding")


def set_parameter(
    settings: Settings,
    keyword: str,
    source: str,
    cells: pd.DataFrame,
    priors: Mapping[str, str] | None = None,
) -> str:
    """Set the keyword in its simplest form, and say in words what it is.

    `cells` has key columns, each cell's `value`, and the `group` whose estimate it shares, or "" if it is
    known.
    """
    keys = [name for name in cells if name not in ("value", "group")]
    known = (cells["group"] == "").to_numpy()
    values = cells["value"].to_numpy()[known]
    if known.all() and (values == values[0]).all():
        settings.options[keyword] = float(values[0])
        return f"known, at {span(values)}"
    if known.all():
        table = cells[[*keys, "value"]]
    else:
        names = {value: f"known {at + 1}" for at, value in enumerate(np.unique(values))}
        table = cells[keys].assign(group=cells["group"].mask(known, cells["value"].map(names)))
        settings.add_entries("fixed", {f"{keyword}[{name}]": float(value) for value, name in names.items()})
        used = set(cells["group"])
        settings.add_entries(
            "priors", {f"{keyword}[{name}]": text for name, text in (priors or {}).items() if name in used}
        )
    for name in keys[:-1]:  # A column that tells nothing apart would only make the model larger.
        fewer = table.drop(columns=name).drop_duplicates()
        table = table if fewer.iloc[:, :-1].duplicated().any() else fewer
    settings.options[keyword] = Provenance(f"{keyword} in {source}").attach(table.reset_index(drop=True))
    words = [f"estimated, in {counted(cells['group'][~known].nunique(), 'group')}"] * (not known.all())
    words += [f"known, at {span(values)}"] if known.any() else []
    return f"{', or else '.join(words)}, by {' and '.join(table.columns[:-1])}"


def set_losses(settings: Settings, cohorts: Sequence[str], losses: Sequence[Loss], text: str) -> None:
    """Shedding by cohort. `text` says where it is from."""
    distinct = set(losses)
    if distinct == {Loss(0.0)}:
        settings.note("The files state that no tag is shed.", "shedding")
        return
    rates, kept = np.array(list(distinct)).T
    initial = f", with an initial retention of {span(kept)}" * bool((kept < 1).any())
    settings.set(
        f"Tags are shed at {span(rates)} per year{initial}. {text} Shedding acts on the returns at the "
        "middle of each period, and is not added to Z.",
        shedding=losses[0] if len(distinct) == 1 else dict(zip(cohorts, losses, strict=True)),
    )
