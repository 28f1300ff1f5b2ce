"""Separation in the logistic part: how to detect it, and Firth's penalty against it."""

import numpy as np
import scipy
from scipy import special

from krigeflow.support.arrays import Array
from krigeflow.support.optimise import Evaluation


def separated_rows(matrix: Array, is_zero: Array) -> Array:
    """Rows whose outcome some combination of the terms predicts without error.

    Such a combination exists exactly when the maximum-likelihood estimate is infinite. The
    linear programme is that of Konis (2007).
    """
    signed = np.where(is_zero, 1.0, -1.0)[:, None] * np.linalg.qr(matrix)[0] * np.sqrt(len(matrix))
    best = scipy.optimize.linprog(
        -signed.sum(axis=0), A_ub=-signed, b_ub=np.zeros(len(signed)), bounds=(-1, 1)
    )
    return signed @ best.x > 1e-5 if best.success else np.zeros(len(signed), dtype=bool)


def firth_penalty(matrix: Array, coefficients: Array, free: Array) -> Evaluation:
    """½ log|X′WX| over the ``free`` columns, which keeps their estimates finite.

    ``coefficients`` start with the logit's.
    """
    size = matrix.shape[1]

    def value_and_gradient(beta: Array) -> tuple[float, Array]:
        logit = matrix @ beta
        p = special.expit(logit)
        root_weights = np.sqrt(np.maximum(p * special.expit(-logit), 1e-300))
        q, r = np.linalg.qr(root_weights[:, None] * matrix[:, free])
        leverage = (q**2).sum(axis=1)
        return float(np.log(np.abs(np.diag(r))).sum()), matrix.T @ (leverage * (0.5 - p))

    def information() -> Array:
        steps = 1e-6 / np.abs(matrix).max(axis=0)
        hessian = scipy.optimize.approx_fprime(
            coefficients[:size], lambda beta: value_and_gradient(beta)[1], steps
        ).reshape(size, size)
        return np.pad(-(hessian + hessian.T) / 2, (0, len(coefficients) - size))

    value, gradient = value_and_gradient(coefficients[:size])
    return Evaluation(value, np.pad(gradient, (0, len(coefficients) - size)), information)
