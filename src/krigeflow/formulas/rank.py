"""Whether the terms of a model matrix can all be estimated."""

import numpy as np
from scipy import linalg

from krigeflow.problems import InputError
from krigeflow.support.arrays import Array


def require_full_rank(matrix: Array, names: list[str], *, formula: str, rows: str) -> None:
    """Raise unless every term can be estimated; ``rows`` says what the matrix's rows are."""
    if len(matrix) <= len(names):
        raise InputError(
            f"The formula '{formula}' has {len(names)} terms, but there are only {len(matrix)} "
            f"{rows}. Use fewer terms."
        )
    if redundant := [names[k] for k in redundant_columns(matrix)]:
        raise InputError(
            f"In the formula '{formula}', '{redundant[0]}' is constant or collinear with the "
            f"terms before it, over the {len(matrix)} {rows}. Remove it."
        )


def redundant_columns(matrix: Array) -> list[int]:
    """The columns that the columns before them already span."""
    basis, redundant = np.empty((len(matrix), 0)), []
    for k, column in enumerate(matrix.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if linalg.norm(rest) <= 1e-10 * linalg.norm(column):
            redundant.append(k)
        else:
            basis = np.column_stack([basis, rest / linalg.norm(rest)])
    return redundant


def spanned_blocks(matrix: Array, blocks: Array) -> list[str]:
    """The penalised ``blocks`` that add nothing to the columns without a penalty."""
    if not (labels := [label for label in dict.fromkeys(blocks) if label]):
        return []
    basis = np.linalg.qr(matrix[:, blocks == ""])[0]
    rest = linalg.norm(matrix - basis @ (basis.T @ matrix), axis=0)
    spanned = rest <= 1e-8 * linalg.norm(matrix, axis=0)
    return [label for label in labels if spanned[blocks == label].all()]
