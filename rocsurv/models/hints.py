"""The types of the public calls' arguments."""

from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

# A pandas, polars, Arrow or R data frame, a dict of columns, or a path. They share no base class.
Table = object
Ids = str | ArrayLike  # a column's name, or a value for each row
Subset = str | ArrayLike  # an expression, or a boolean for each row
Weights = str | ArrayLike  # a column's name, or a number for each row
Cause = str | int  # a level of the status
Times = ArrayLike  # one time, or several
Entry = Literal["entry"]  # as a landmark: each subject's own
Today = Literal["asOf"]  # as a landmark: each subject's time in that column of newdata
Landmark = Times | Mapping[Any, Times] | Entry | Today | Literal["visits"]  # by id, it is a dict or a Series
SplitRule = Literal["dCON", "CON"]
Censoring = Literal["cox", "none"]
PlotType = Literal["tree", "survival", "incidence", "hazard", "cv", "tuning", "shapes", "states"]
TailFamily = Literal["auto", "exponential", "weibull", "gompertz", "lognormal", "loglogistic"]
