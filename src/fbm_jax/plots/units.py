"""The labels of axes, in the units of the data."""

import re
from typing import NamedTuple

from fbm_jax.checks.description import Description
from fbm_jax.report.layout import printable


def literal(text: object) -> str:
    """Return a name that Matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


def with_unit(quantity: str, unit: str | None) -> str:
    """Return the label of an axis, with its unit if that is known."""
    return f"{quantity} ({unit})" if unit else quantity


class Units(NamedTuple):
    """What to call the units of a result, as text for Matplotlib.

    Attributes:
        value: The unit of the values, or None if it is not known.
        path: The unit of what was fitted. It is the values', except for prices, whose logarithm has none.
        time: The unit of time, in the plural.
    """

    value: str | None
    path: str | None
    time: str

    @classmethod
    def of(cls, about: Description, unit: str | None, time_unit: str | None) -> "Units":
        """Return the units that the user names, or else those that came with the data."""
        value = unit or about.value_unit
        value = None if value in (None, "1") else literal(value)
        step = "frames" if about.tracks else "steps"
        time = time_unit or about.time_unit or (step if about.dt == 1 else "time units")
        return cls(value, None if about.kind == "prices" else value, literal(time))

    @property
    def one_time(self) -> str:
        """The unit of time in the singular."""
        return re.sub("ies$", "y", self.time).removesuffix("s") if len(self.time) > 2 else self.time

    @property
    def squared(self) -> str | None:
        """The square of the path's unit."""
        return self.path and (f"{self.path}²" if self.path.isalpha() else f"({self.path})²")

    def rate(self, unit: str | None, power: str = "") -> str:
        """Return a unit for each unit of time, which may be raised to a power such as "H"."""
        time = f"{self.one_time}$^{power}$" if power else self.one_time
        return f"{unit} / {time}" if unit else f"per {time}"

    @property
    def sigma_label(self) -> str:
        """The label of an axis of σ."""
        return with_unit("scale σ", self.rate(self.path, "H"))
