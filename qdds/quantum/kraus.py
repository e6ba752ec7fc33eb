"""Kraus operators and Choi matrices as arrays: conversions, and checks that name a fault."""

from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.quantum.operators import (
    TOLERANCE,
    as_operator,
    dagger,
    lowest,
    noise_level,
    spectral,
)
from qdds.quantum.subsystems import partial_trace
from qdds.quantum.superoperators import reshuffle


def choi_of(kraus: Array) -> Array:
    """Return the Choi matrix of a stack of Kraus operators."""
    rows = kraus.swapaxes(1, 2).reshape(len(kraus), -1)
    return rows.T @ rows.conj()


def fewest(kraus: Array) -> Array:
    """Return independent Kraus operators for the same map: the given ones, if they are."""
    rows = kraus.reshape(len(kraus), -1)
    if not rows.any():
        return kraus[:1]
    rows = rows[rows.any(axis=1)]
    _, weights, basis = np.linalg.svd(rows, full_matrices=False)
    rank = int(np.sum(weights > noise_level(rows.size) * weights[0]))
    if rank < len(rows):
        rows = weights[:rank, None] * basis[:rank]
    return rows.reshape(-1, *kraus.shape[1:])


def kraus_of(choi: Array, inputs: int, outputs: int) -> Array:
    """Return exactly complete Kraus operators for a Choi matrix that is nearly a channel's."""
    weights, vectors = np.linalg.eigh(choi)
    # A negative eigenvalue shows how large the noise in the positive ones is.
    kept = weights > max(min(-2 * weights[0], TOLERANCE), noise_level(len(choi)) * weights[-1])
    kraus = (
        (vectors[:, kept] * np.sqrt(weights[kept]))
        .T[::-1]
        .reshape(-1, inputs, outputs)
        .swapaxes(1, 2)
    )
    return _normalised(kraus)


def stacked(operators: list[Any], name: str) -> Array:
    matrices = [as_operator(entry, f"{name}[{at}]") for at, entry in enumerate(operators)]
    if not matrices:
        raise InputError(f"{name} holds no Kraus operators")
    for at, matrix in enumerate(matrices):
        if matrix.shape != matrices[0].shape:
            raise InputError(
                f"{name}[{at}] has shape {matrix.shape}, but {name}[0] has {matrices[0].shape}"
            )
    return np.array(matrices)


def from_identity(matrix: Array) -> float:
    return float(np.abs(matrix - np.eye(len(matrix))).max())


def _effect(kraus: Array) -> Array:
    isometry = kraus.reshape(-1, kraus.shape[2])
    return dagger(isometry) @ isometry


def _normalised(kraus: Array) -> Array:
    effect = _effect(kraus)
    if from_identity(effect) < 1e-15:
        return kraus
    return kraus @ spectral(effect, lambda eigenvalues: eigenvalues**-0.5)


_ROUNDED = 0.02
"""Entries with two decimals can leave the sum this far from the identity."""


def completed(kraus: Array, name: str, tolerance: float) -> Array:
    effect = _effect(kraus)
    error = from_identity(effect)
    if error <= tolerance:
        return _normalised(kraus)
    hint, scale = "", effect[0, 0].real
    if from_identity(_effect(dagger(kraus))) <= tolerance:
        hint = (
            "; sum K K^H is the identity, so these are probably the adjoints or transposes, "
            "or are stacked along the last axis and not the first"
        )
    elif scale > 0 and from_identity(effect / scale) <= tolerance:
        hint = f"; it is {scale:.10g} times the identity (weights enter as square roots)"
    if not hint and error < _ROUNDED:
        hint = "; if they were rounded, renormalise each as K S^(-1/2), for S that sum"
    if np.isfinite(error) and np.linalg.eigvalsh(effect).max() <= 1 + max(tolerance, error / 100):
        hint += (
            "; if they lose population, add an output level for the loss, which gets the rows of "
            "sqrt(I - sum K^H K), each as an operator of its own"
        )
    raise InputError(
        f"{name} is not a channel: sum K^H K differs from the identity by {error:.3g}{hint}"
    )


def guess_sides(choi: Array, tolerance: float) -> tuple[int, int]:
    """Read the input's dimension from the trace, or else find the split that explains most."""
    side, trace = len(choi), float(np.trace(choi).real)
    splits = [(inputs, side // inputs) for inputs in range(2, side + 1) if side % inputs == 0]

    def misfit(sides: tuple[int, int]) -> tuple[bool, bool, float]:
        unexplained = not choi_hint(choi, *sides, tolerance)
        return abs(sides[0] - trace) > 1e-3, unexplained, abs(sides[0] - np.sqrt(side))

    exact = [sides for sides in splits if abs(sides[0] - trace) <= 1e-3]
    if exact and not choi_fault(choi, *exact[0], tolerance):
        return exact[0]
    return min(splits, key=misfit, default=(1, 1))


def choi_fault(choi: Array, inputs: int, outputs: int, tolerance: float = TOLERANCE) -> str:
    """Say how `choi` fails to be a channel's Choi matrix, or return "" if it is one."""
    error = float(np.abs(choi - dagger(choi)).max())
    if error > tolerance:
        return f"its Choi matrix differs from its adjoint by {error:.3g}"
    least = lowest(choi)
    if least < -tolerance:
        return f"it is not completely positive, for its Choi matrix has the eigenvalue {least:.3g}"
    error = from_identity(partial_trace(choi, (inputs, outputs), [1]))
    if error > tolerance:
        return (
            f"as a Choi matrix on input {inputs} (x) output {outputs}, its trace over the output "
            f"differs from the identity by {error:.3g}"
        )
    return ""


def choi_hint(matrix: Array, inputs: int, outputs: int, tolerance: float) -> str:
    """Name the other convention under which `matrix` would be a channel, if there is one."""
    split = matrix.reshape(outputs, inputs, outputs, inputs)
    swapped = split.transpose(1, 0, 3, 2).reshape(matrix.shape)
    order = "the factors seem swapped (output (x) input), but qdds takes input (x) output"
    scale = f"it seems normalised to trace 1, but qdds takes trace {inputs}: multiply by {inputs}"
    forms = [
        (swapped, order),
        (inputs * matrix, scale),
        (inputs * swapped, f"{order}, and {scale}"),
    ]
    if inputs == outputs:
        form = "it seems to be a superoperator that acts on vec(rho): pass it as a QuTiP one"
        forms.append((reshuffle(matrix), form))
    hints = (hint for reading, hint in forms if not choi_fault(reading, inputs, outputs, tolerance))
    return next((f"; {hint}" for hint in hints), "")
