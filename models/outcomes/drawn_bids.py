"""The part of an auction's chance of winning that comes of the draw of its bid."""

import numpy as np

from ..base.sorting import distinct, sum_by
from ..base.tally import divide
from ..joins.aggregates import STEP, ZERO_BID
from ..joins.exposures import Exposures
from ..joins.strata import middle_step

_RIVALS_SPREAD = 0.8
"""In log price. A wrong one costs a little precision, since any function of the draw is valid."""


def drawn_part(new: Exposures, context: np.ndarray) -> np.ndarray:
    """For one round's rows. It has a mean of zero in each context, and is 0 for a zero bid.

    A curve that was fitted to these auctions would bring in their luck, and so what rivals know.
    """
    is_drawn = new.step > ZERO_BID
    auctions, (_, cell) = np.maximum(new.auctions, 0) * is_drawn, distinct(context)

    def centred(values: np.ndarray) -> np.ndarray:
        sums, counts = (sum_by(cell, auctions * column, 0) for column in (values, 1))
        return values - divide(sums, counts)[cell]

    return centred(np.tanh(centred(STEP * middle_step(new.step)) / _RIVALS_SPREAD) / 2) * is_drawn
