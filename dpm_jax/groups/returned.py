"""The table of a screen of sets or classes, as users hand it back to be drawn."""

from typing import Any, NamedTuple

import pandas as pd


class Drawn(NamedTuple):
    """The columns to draw for each pair: for a set, its member in the best pair of members.

    Attributes:
        classes: the columns among them that were tested as classes.
    """

    x: pd.Series
    y: pd.Series
    classes: list[Any]

    @classmethod
    def of(cls, results: pd.DataFrame, across: bool) -> "Drawn":
        """For a screen within one table, or ``across`` two."""
        x, y = results["x"], results["y"]
        if "x_driver" not in results:
            return cls(x, y, [])
        x_driver, y_driver = (results[f"{side}_driver"].fillna("") for side in "xy")
        if "x_size" not in results:
            return cls(x, y, list(dict.fromkeys([*x[x_driver != ""], *y[y_driver != ""]])))
        classes = y[(y_driver != "") & (y_driver.astype(str) != y.astype(str))] if across else y[:0]
        return cls(x_driver, y if across else y_driver, list(classes.unique()))
