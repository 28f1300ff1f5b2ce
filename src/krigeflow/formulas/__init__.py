"""Design matrices from R's formulas. A formula gives R's model, or is refused with a remedy."""

from krigeflow.formulas.design import Design, unmarked
from krigeflow.formulas.rank import redundant_columns, require_full_rank
from krigeflow.formulas.terms import variables

__all__ = ["Design", "redundant_columns", "require_full_rank", "unmarked", "variables"]
