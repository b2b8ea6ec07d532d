"""From the public objects to the records that they hold."""

from typing import Any


def record_of(thing: Any) -> Any:
    """That of a model, a fit, some fits or an analysis. Anything else is given back, to be refused later."""
    return getattr(thing, "_record", thing)


def arguments_of(variables: dict[str, Any]) -> dict[str, Any]:
    """A constructor's arguments, from its `locals()`."""
    return {name: value for name, value in variables.items() if name != "self"}
