"""Follows the advice of a message, as a user would."""

import warnings

from jaxtag.errors import DataError, FitWarning, Message, message_of


def said(read, *tables, **options):
    """The error of a reading, or else its warnings, as one message. Empty if it says nothing."""
    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
        try:
            read(*tables, **options)
        except DataError as error:
            return message_of(error)
    return Message(" ").join(message_of(each.message) for each in caught)


def cures(message):
    """Each cure that can be typed as it stands, as the keyword that it is."""
    complete = [cure for cure in message.cures if cure.value is not ... and "..." not in cure.python]
    return [{cure.name: cure.value} for cure in complete]


def followed(read, *tables, **options):
    """The result of taking the first cure of each message, until there is no message."""
    for _ in range(4):
        if not (message := said(read, *tables, **options)):
            return read(*tables, **options)
        assert cures(message), message
        ((name, value),) = cures(message)[0].items()
        if name == "columns":  # a column that is named again gives up its earlier role
            value |= {role: own for role, own in options.get(name, {}).items() if own not in value.values()}
        options[name] = value
    raise AssertionError(f"the advice leads nowhere: {message}")
