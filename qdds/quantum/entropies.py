"""Entropies of checked matrices, and their gradients, in bits."""

import numpy as np

from qdds.arrays import Array
from qdds.quantum.operators import dagger, noise_level, spectral
from qdds.quantum.spectra import block_labels, spectrum

LN2 = float(np.log(2))

_FLOOR = 1e-30
"""Stands for a zero eigenvalue under a logarithm, where the weight is zero too."""


def shannon(weights: Array) -> float:
    """Return -sum w log w over the positive weights."""
    positive = weights[weights > 0]
    return 0.0 - float(positive @ np.log2(positive))


def entropy(matrix: Array) -> float:
    """Return -tr X log X."""
    return shannon(np.linalg.eigvalsh(matrix))


def logarithm(matrix: Array) -> Array:
    """Return log X for a positive matrix or a stack of them, finite even on the kernel."""
    return spectral(matrix, lambda eigenvalues: np.log2(eigenvalues.clip(_FLOOR)))


def log_differences(values: Array) -> Array:
    """Return (ln a - ln b)/(a - b) for each pair, without the kernels that the solver used."""
    least = np.minimum.outer(values, values)
    excess = np.abs(np.subtract.outer(values, values)) / least
    return np.divide(np.log1p(excess), excess, out=np.ones_like(excess), where=excess > 0) / least


def relative_entropy(
    rho: Array,
    sigma: Array,
    tolerance: float | None = None,
    *,
    coarseness: float = 1.0,
    is_computed: bool = False,
) -> float:
    """Return tr rho (log rho - log sigma), or infinity if rho has weight outside sigma's support.

    The support is that of `supported`. Weight outside it is put down to rounding if it is tiny
    beside that of its own block, or beside the whole if rho `is_computed`, and so never exact.
    """
    eigenvalues, vectors = supported(sigma, tolerance)
    weights, inside = (vectors.conj() * (rho @ vectors)).sum(axis=0).real, eigenvalues > 0
    if not inside.all():
        whole: Array | float = weights.sum()
        if tolerance is None and not is_computed:
            labels = block_labels(abs(rho) + abs(sigma))
            whole = np.bincount(labels, weights)[labels][~inside]
        share = coarseness * noise_level(len(sigma)) if tolerance is None else tolerance
        # The margin keeps D(rho || rho) finite when an eigenvalue lies right at the threshold.
        if np.any(weights[~inside] > 2 * share * np.maximum(whole, 0)):
            return np.inf
    return -entropy(rho) - float(weights[inside] @ np.log2(eigenvalues[inside]))


def supported(matrix: Array, tolerance: float | None = None) -> tuple[Array, Array]:
    """Return a positive matrix's `spectrum`, with zero for an eigenvalue outside its support.

    With a `tolerance`, that is one of at most this share of the greatest.
    """
    if tolerance is None:
        eigenvalues, vectors = spectrum(matrix)
        return eigenvalues.clip(0), vectors
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return eigenvalues * (eigenvalues > tolerance * eigenvalues[-1]), vectors


def factor_of(matrix: Array) -> Array:
    """Return F with F F^H = `matrix`, and a column for each eigenvalue in its support."""
    weights, vectors = supported(matrix)
    return (vectors * np.sqrt(weights))[:, weights > 0]


def image(kraus: Array, matrix: Array) -> Array:
    """Return sum K X K^H."""
    return np.tensordot(kraus @ matrix, kraus.conj(), ([0, 2], [0, 2]))


def surprisal(kraus: Array, rho: Array) -> Array:
    """Return G = -L*(log L(rho)), for the channel L with these Kraus operators.

    S(L(rho)) = tr(G rho), and over states G is that entropy's gradient. So a concave sum and
    difference of such entropies lies below the same combination of the tr(G omega), at every
    state omega.
    """
    return -image(dagger(kraus), logarithm(image(kraus, rho)))


def coherent_gradient(kraus: Array, rho: Array) -> Array:
    """Return G, where the coherent information S(N(rho)) - S(N^c(rho)) is tr(G rho)."""
    return surprisal(kraus, rho) - surprisal(kraus.swapaxes(0, 1), rho)
