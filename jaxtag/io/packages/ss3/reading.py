"""A programme from a Stock Synthesis data file and its control file, or from a tag section."""

import numpy as np

from jaxtag.errors import DataError, cure
from jaxtag.io.packages.assembly import assembled, note_fishing
from jaxtag.io.packages.contents import SS3, Contents, Numbering, Settings
from jaxtag.io.packages.files import File
from jaxtag.io.packages.key import Key, in_one_area
from jaxtag.io.packages.parameters import note_absent
from jaxtag.io.packages.ss3.control import read_control
from jaxtag.io.packages.ss3.fleets import Fleets, catch_table, read_fleets
from jaxtag.io.packages.ss3.section import Section, find_section, read_section
from jaxtag.io.packages.tokens import Tokens
from jaxtag.util.wording import counted


def read(source: str, data: File, control: File | None) -> Contents:
    tokens, settings = Tokens(data), Settings()
    fleets = read_fleets(tokens, settings)
    find_section(tokens)
    section = read_section(tokens, fleets, len(fleets.lengths), round(fleets.lengths.sum(), 12))
    _periods(fleets, settings)
    note_fishing(settings, "catch")
    _follow_up(section, settings)
    releases, returns = section.parsed.releases, section.parsed.returns
    fleet = returns["fishery"].to_numpy()
    effort = catch_table(data.name, fleets, fleet, settings)
    returns = returns.assign(recapture_area=fleets.area[fleet - 1], fishery=fleets.names[fleet - 1])
    if control is None:
        _without_control(settings, fleets.areas > 1)
    else:
        lag = returns["period"] - releases["release_period"].to_numpy()[returns["cohort"] - 1]
        fitted = returns[(returns["returns"] > 0) & (lag >= section.mixing)]
        read_control(control, fleets, len(releases), set(fitted["fishery"]), settings)
    if fleets.areas > 1:
        settings.note(
            "Movement is continuous, and its rates are per year. Stock Synthesis moves fish in one step at "
            "the end of each season, as " + cure("moves", "end") + " does.",
            "moves",
        )
    settings.not_carried(
        "natural mortality, growth, selectivity and movement, and the weight of the tag data"
    )
    numbers = {name: number + 1 for number, name in enumerate(fleets.names)}
    parsed = section.parsed._replace(returns=returns)
    package = f"{SS3} {fleets.version}"
    return assembled(package, source, parsed, effort, settings, Numbering(section.seasons, numbers))


def read_alone(source: str, file: File, control: File | None) -> Contents:
    """A tag section with nothing before it."""
    if control is not None:
        raise DataError(f"{control.name} can be read only with a whole data file, which {file.name} is not.")
    settings, key, numbers = Settings(), Key(file), None
    seasons = key.clock["seasons"] if key else None
    section = read_section(
        Tokens(file), None, seasons, round(seasons * key.clock["years"], 12) if seasons else 1
    )
    if key:
        parsed, numbers = key.restored(section.parsed, settings), key.fisheries
    else:
        parsed = in_one_area(section.parsed, settings, "the rest of the data file")
        settings.options["period_length"] = 1 / section.seasons
        settings.doubt(
            f"A year is taken to have {counted(section.seasons, 'equal season')}, since that is the highest "
            "in the tag section. Give the whole data file, which says how long they are.",
            "period_length",
        )
    _follow_up(section, settings)
    _without_control(settings, key.entries["area"].keys() > {1})
    return assembled(SS3, source, parsed, None, settings, Numbering(section.seasons, numbers))


def _periods(fleets: Fleets, settings: Settings) -> None:
    lengths, seasons = fleets.lengths, len(fleets.lengths)
    periods = range(fleets.years[0] * seasons, (fleets.years[1] + 1) * seasons)
    equal = np.allclose(lengths, lengths[0], rtol=1e-9)
    text = f"A period is a season, and its number is year × {seasons} + season − 1."
    if seasons == 1:
        text = (
            "A period is a year."
            if lengths[0] == 1
            else f"A period is a model 'year', of {lengths[0]:g} years."
        )
    settings.set(
        f"{text} Fish are released at its start, and release_age is in true years.",
        period_length=float(lengths[0]) if equal else {at: float(lengths[at % seasons]) for at in periods},
    )


def _follow_up(section: Section, settings: Settings) -> None:
    settings.set(
        "Counts are negative binomial, with variance = mean × (1 + dispersion), in each cell. Stock "
        "Synthesis applies that to the total of a group and period, and a multinomial to its fleets.",
        family="negative_binomial_linear",
    )
    settings.set(
        f"The returns of each group's first {counted(section.mixing, 'period')} are not fitted, and ordinary "
        "fishing acts then."
        if section.mixing
        else "Tags are taken to mix at once.",
        mixing=section.mixing,
        mixing_rule="fished",
    )
    if section.longest > section.mixing:
        settings.set(
            f"Returns after {counted(section.longest, 'period')} at liberty are fitted as one sum.",
            max_periods=section.longest,
            pool_late=True,
        )
    else:
        settings.not_carried(
            f"the limit of {counted(section.longest, 'period')}, which does not pass the mixing"
        )
    if section.least:
        settings.not_carried(f"the rule that a group needs {section.least} recaptures. Every group is fitted")


def _without_control(settings: Settings, several_areas: bool) -> None:
    lacking = "With no control file, "
    note_absent(settings, "control")
    settings.note(lacking + "dispersion is estimated.", "dispersion")
    if several_areas:
        settings.note(lacking + "fish may move from each release area to every other.", "routes")
