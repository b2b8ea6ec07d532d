"""Starting values for a returns model, from the number of returns and their mean time at liberty."""

import numpy as np

from jaxtag.models.returns_layout import Layout


def guesses(layout: Layout, seen: np.ndarray) -> dict[str, np.ndarray | float]:
    """A value for each keyword. `seen` is the chance that a caught fish is returned, as far as it is known."""
    cells = layout.observed & ~layout.mixing[:, None]
    returns, years = layout.returns * cells, layout.years
    span = layout.periods * layout.period_length
    delay = np.where(cells, years[:, None], span).min((1, 2), keepdims=True) - layout.period_length / 2
    total = (returns.sum() + 1) / ((returns * (years[:, None] - delay)).sum() + span / 2)
    total = min(total, 3 / (1 + delay[layout.released > 0].min(initial=span)))

    areas = len(layout.areas)
    home = layout.release_area[:, None] == layout.fishery_area
    away = ((returns * ~home[..., None]).sum() + 0.5) / (returns.sum() + 1) if layout.routes else 0.0
    leaving = total * min(away / (1 - away), 1.0)
    reach = layout.reachable()[layout.release_area]
    spread = (reach / reach.sum(1, keepdims=True))[:, layout.fishery_area, None]
    staying = np.exp(-leaving * years)[:, None]
    alive = layout.released[:, None, None] * np.exp(-total * years)[:, None]
    exposed = alive * (staying * home[..., None] + (1 - staying) * spread) * seen * cells * layout.effort
    exposure = exposed.sum((0, 2)) * layout.period_length
    most = 3 / layout.period_length / np.maximum(layout.effort.max(1), 1e-300)
    catchability = np.minimum((returns.sum((0, 2)) + 0.3) / np.maximum(exposure, 1e-300), most)
    catchability = np.where(exposure > 0, catchability, np.minimum(most / 100, 1.0))
    return {
        "mortality": 0.4 * total,
        "catchability": catchability[:, None],
        "movement": max(leaving, 1e-3 * total) / max(len(layout.routes) / areas, 1.0),
    }
