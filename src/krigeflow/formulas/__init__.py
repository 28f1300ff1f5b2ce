"""Design matrices from R's formulas. A formula gives R's model, or is refused with a remedy."""

from krigeflow.formulas.design import Design
from krigeflow.formulas.evaluation import calculate, columns_of
from krigeflow.formulas.penalised_terms import is_random
from krigeflow.formulas.rank import redundant_columns, require_full_rank, spanned_blocks
from krigeflow.formulas.terms import parse, variables

__all__ = [
    "Design",
    "calculate",
    "columns_of",
    "is_random",
    "parse",
    "redundant_columns",
    "require_full_rank",
    "spanned_blocks",
    "variables",
]
