"""An allowance for the error of the spatial share, in the split of a total between its zones.

The draws take the dependence as known. That costs a whole region's total little, but would make
its zones look too precise. So in each cell some variance moves from the nugget to the field, and
a shift that all of a time's cells share keeps that out of their total.
"""

import numpy as np
from scipy import sparse

from krigeflow.support.arrays import Array
from krigeflow.totals.predicting import constants


class ZoneAllowance:
    """For cells whose scores have this ``variance``, and these ``parts`` (times × cells) in totals.

    A score's noise is ``field_scale`` × the field's deviation, a nugget with ``nugget_sd``, and its
    time's :meth:`shifts`. The nuggets of a cell that holds several ``plots`` average out.
    """

    def __init__(
        self,
        variance: Array,
        nugget: Array | float,
        share_error: float,
        parts: sparse.csr_array,
        plots: Array | float = 1.0,
    ) -> None:
        of_field = np.maximum(variance - nugget, 1e-12)
        moved = np.minimum(constants.SHARE_ERRORS * share_error * of_field, nugget)
        self.field_scale, self.nugget_sd = np.sqrt(1 + moved / of_field), np.sqrt(nugget - moved)
        shares = parts / np.maximum(parts.sum(axis=1), 1e-300)[:, None]
        self._added = sparse.csr_array(shares * (self.field_scale - 1))
        self._removed_sd = np.sqrt((shares * shares) @ (moved / plots))

    def shifts(self, deviations: Array, rng: np.random.Generator) -> Array:
        """Times × draws, for the field's ``deviations`` (cells × draws)."""
        added = self._added @ deviations
        return self._removed_sd[:, None] * rng.standard_normal(added.shape) - added
