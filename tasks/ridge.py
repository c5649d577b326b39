"""Ridge regression on whole cases, judged by leaving one case out at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass
class Ridge:
    """weight: (features, outputs). bias: (outputs,).

    held_out: (cases, outputs), each case's prediction by a fit on the others. error: its mean squared error.
    """

    weight: Tensor
    bias: Tensor
    held_out: Tensor
    error: float


def fit_ridge(
    features: Tensor,
    targets: Tensor,
    penalties: Sequence[float],
    weights: Tensor | None = None,
    n_cases: int | None = None,
) -> Ridge:
    """In float64, with the penalty that predicts left-out cases best.

    features: (rows, features). targets: (rows, outputs). weights: (rows,). The rows may be several copies of
    `n_cases` cases, one after the other, and a case is then left out with all its copies.
    penalties: as multiples of the mean squared singular value of the centred features.
    """
    features, targets, n_cases = features.double(), targets.double(), n_cases or len(features)
    weights = torch.ones_like(targets[:, 0]) if weights is None else weights.double()
    shares, root = weights / weights.sum(), (weights / weights.mean()).sqrt()[:, None]
    centre, mean = shares @ features, shares @ targets
    centred, wanted = root * (features - centre), root * (targets - mean)
    directions, energies = _principal_directions(centred)
    projected, unit = directions.T @ wanted, (energies.sum() / min(centred.shape)).clamp_min(1e-12)

    def by_case(rows: Tensor) -> Tensor:
        return rows.unflatten(0, (-1, n_cases)).transpose(0, 1)

    own, own_root, fits = by_case(directions), by_case(root), []
    for penalty in penalties:
        kept = energies / (energies + penalty * unit)
        # The hat matrix among a case's copies. Its second term fits the mean anew without that case.
        hat = (own * kept) @ own.mT + own_root @ own_root.mT / len(root)
        residuals = by_case(wanted - directions @ (kept[:, None] * projected))
        misses = torch.linalg.solve((1 + 1e-12) * torch.eye(hat.shape[1]).double() - hat, residuals)[:, 0]
        fits.append((misses.square().mean().item(), penalty, misses))
    error, penalty, misses = min(fits, key=lambda fit: fit[0])
    weight = centred.T @ (directions @ (projected / (energies + penalty * unit)[:, None]))
    return Ridge(weight, mean - centre @ weight, targets[:n_cases] - misses / root[:n_cases], error)


def _principal_directions(rows: Tensor) -> tuple[Tensor, Tensor]:
    """The left singular vectors and the squared singular values, from the smaller Gram matrix."""
    is_wide = rows.shape[1] >= len(rows)
    energies, vectors = torch.linalg.eigh(rows @ rows.T if is_wide else rows.T @ rows)
    is_real = energies > 1e-13 * energies[-1].clamp_min(1e-20)
    energies, vectors = energies[is_real], vectors[:, is_real]
    return vectors if is_wide else rows @ vectors / energies.sqrt(), energies
