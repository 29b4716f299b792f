"""The types of the public calls' arguments."""

from typing import Literal

from numpy.typing import ArrayLike

# A pandas, polars, Arrow or R data frame, or a dict of columns. Those libraries share no base class.
Table = object
Ids = str | ArrayLike  # a column's name, or a value for each row
Subset = str | ArrayLike  # an expression, or a boolean for each row
Times = ArrayLike  # one time, or several
SplitRule = Literal["dCON", "CON"]
Censoring = Literal["cox", "none"]
PlotType = Literal["tree", "survival", "hazard", "cv", "tuning"]
