"""What a model is given when it is asked for each covariate's share in a log hazard."""

from typing import NamedTuple

from rocsurv.engine.timeline import Floats, Integers


class Contrast(NamedTuple):
    """Rows to explain at one time, and reference rows that lend the values of the players left out."""

    time: float
    rows: Floats  # subjects x the columns that the model reads
    reference: Floats
    share: Floats  # by reference row; they sum to 1
    player: Integers  # by column; those of one player are left out together

    @property
    def n_players(self) -> int:
        return int(self.player.max()) + 1
