"""Sources of light, and what Eve can tell of each pulse without disturbing it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qdds.arrays import Array, as_array, as_vector
from qdds.errors import InputError
from qdds.qkd.devices.algebra import FEW_ULPS
from qdds.qkd.devices.measurements import as_distribution, as_list
from qdds.qkd.devices.tolerances import OF_INTENSITY, Tolerances
from qdds.qkd.devices.yields import single_photon_yields
from qdds.qkd.proofs.limits import MAX_PAIRED_CUTOFF, MAX_PAIRED_INTENSITIES
from qdds.qkd.settings import number, whole

MAX_INTENSITIES = 16
MAX_PHOTONS = 100


class Emission(NamedTuple):
    """Pulses that Eve can tell from the others, but not among themselves."""

    kind: Literal["vacuum", "signal", "tagged"]
    """They carry nothing of Alice's choice; or the protocol's states; or all of it."""
    low: Array
    high: Array
    """The least and the greatest probability of such a pulse together with each intensity. There
    is a column for each of Alice's states, or one for all of them."""


Photons = tuple[Array, Array]
"""By intensity, the probability of each count up to the cutoff, and of all others."""

SINGLE_PHOTONS = [Emission("signal", np.ones((1, 1)), np.ones((1, 1)))]


class Source(ABC):
    """Pulses at several intensities, which Eve can tell apart only by counting their photons."""

    shape: tuple[int, ...]
    """The number of each sender's intensities."""
    intensities: Array
    probabilities: Array
    photon_cutoff: int
    distributions: Array
    """By intensity, the probability of each count up to the cutoff. Column 1 is the signals'."""
    tail: Array
    """By intensity, the probability of all other counts."""
    _no_photon: Literal["vacuum", "tagged"] = "vacuum"

    def single_photon_yields(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Bound the probability Y₁ of each event, given that one photon was sent.

        `low[k, ...]` and `high[k, ...]` bound the event's probability at intensity k. The bounds
        are the extremes of Y₁ over yields Y_n in [0, 1] with
        low_k − tail_k ≤ Σ_n P_k(n) Y_n ≤ high_k, rounded outwards.
        """
        if self.differs_by_state:
            raise InputError("single_photon_yields needs intensities that all states share")
        return single_photon_yields(self.distributions, self.tail, low, high)

    @property
    def differs_by_state(self) -> bool:
        """Whether Alice's states have intensities of their own, on a second axis."""
        return self.intensities.ndim > 1

    @property
    def ranged(self) -> Array:
        """The strength of each intensity that a tolerance may list, by which a table orders it."""
        return self.intensities.reshape(self.shape[0], -1).sum(axis=1)

    def emissions(self, tolerances: Tolerances) -> list[Emission]:
        """Sort the pulses by photon number, and those above the cutoff by intensity."""
        if tolerances.stated().keys().isdisjoint(OF_INTENSITY):
            low = high = self._sorted(self.distributions, self.tail)
        else:
            low, high = (self._sorted(*end) for end in self.extremes(tolerances))
        kinds: list[Any] = [self._no_photon, "signal", *["tagged"] * (len(low) - 2)]
        return list(map(Emission, kinds, low, high))

    def _sorted(self, distributions: Array, tail: Array) -> Array:
        count, shares = len(tail), self.probabilities.reshape(len(tail), -1)
        counted = np.moveaxis(distributions, -1, 0)
        beyond = np.eye(count)[:, :, None] * tail.reshape(count, -1)
        return np.concatenate([counted.reshape(len(counted), count, -1), beyond]) * shares

    def extremes(self, tolerances: Tolerances) -> tuple[Photons, Photons]:
        """Return the least and the greatest that `distributions` and `tail` may be."""
        tolerances.refuse(OF_INTENSITY, "a PhotonSource is given by its photon numbers")
        return ((self.distributions, self.tail),) * 2

    def evenly(self) -> "Source":
        """Return the source with all intensities sent equally often."""
        source = copy(self)
        source.probabilities = np.full(len(self.tail), 1 / len(self.tail))
        return source

    @abstractmethod
    def entry(self) -> dict[str, Any]:
        """Return the source as a certificate states it."""


class Decoy(Source):
    """A source of phase-randomised laser pulses, for `Protocol.problem`.

    Parameters
    ----------
    intensities
        The mean photon numbers. The first makes key, and for `plan_key` all do. If they differ by
        state, give a row for each intensity, with an entry for each of Alice's states.
    probabilities
        How often a finite run sends each. The default is equally. With intensities by state it may
        have their shape, and then each column gives the probabilities for one state.
    photon_cutoff
        Pulses with more photons may do anything. A low cutoff loosens the bounds, but is safe.
    """

    def __init__(
        self,
        intensities: ArrayLike,
        probabilities: ArrayLike | None = None,
        photon_cutoff: int = 10,
    ) -> None:
        given = as_array(intensities, "intensities")
        if given.ndim == 2 and min(given.shape) > 1:
            self.intensities = np.transpose([as_intensities(own, "intensities") for own in given.T])
        else:
            self.intensities = as_intensities(intensities, "intensities")
        if not self.intensities[0].all():
            raise InputError("intensities: the first makes key, so it cannot be 0")
        self.shape = self.intensities.shape[:1]
        self.probabilities = _as_shares(probabilities, self.intensities.shape)
        self.photon_cutoff = whole(photon_cutoff, "photon_cutoff", 1, MAX_PHOTONS)
        self.distributions, self.tail = poisson(self.intensities, self.photon_cutoff)

    def extremes(self, tolerances: Tolerances) -> tuple[Photons, Photons]:
        shares, offsets = tolerances.by_intensity(len(self.tail))
        play = (self.intensities.T * shares + offsets).T
        least, most = np.maximum(self.intensities - play, 0), self.intensities + play
        (first, low), (last, high) = (poisson(end, self.photon_cutoff) for end in (least, most))
        # The chance of n photons is greatest at the mean n.
        peaks = np.arange(self.photon_cutoff + 1).clip(least[..., None], most[..., None])
        highest = poisson(peaks, self.photon_cutoff)[0].diagonal(axis1=-2, axis2=-1)
        # However narrow a range is, its ends differ, as they do for the verifier.
        highest = highest * (1 + 2 * FEW_ULPS * (play > 0)[..., None])
        return (np.minimum(first, last), low), (highest, high)

    def __repr__(self) -> str:
        return f"Decoy({self.intensities.tolist()}, photon_cutoff={self.photon_cutoff})"

    def entry(self) -> dict[str, Any]:
        return {
            "intensities": self.intensities.tolist(),
            "probabilities": self.probabilities.tolist(),
            "photon_cutoff": self.photon_cutoff,
        }


class PhotonSource(Source):
    """A source with any photon statistics, for `Protocol.problem` in place of a `Decoy`.

    Its pulses must have no coherence between photon numbers.

    Parameters
    ----------
    distributions
        The probabilities of 0, 1, 2, ... photons; or such a list for each intensity.
    probabilities, photon_cutoff
        As for `Decoy`.

    Examples
    --------
    >>> qdds.devices.PhotonSource([[0.5, 0.49, 0.01], [1]])
    <PhotonSource: mean photon numbers 0.51, 0>
    """

    def __init__(
        self,
        distributions: Any,
        probabilities: Sequence[float] | None = None,
        photon_cutoff: int = 10,
    ) -> None:
        self.given = _as_distributions(distributions)
        self.intensities = self.given @ np.arange(self.given.shape[1])
        self.shape = self.intensities.shape
        self.probabilities = as_distribution(probabilities, "probabilities", *self.shape)
        cutoff = whole(photon_cutoff, "photon_cutoff", 1, MAX_PHOTONS)
        self.photon_cutoff = min(cutoff, self.given.shape[1] - 1)
        self.distributions, beyond = np.split(self.given, [1 + self.photon_cutoff], axis=1)
        self.tail = beyond.sum(axis=1)

    def __repr__(self) -> str:
        means = ", ".join(f"{mean:.6g}" for mean in self.intensities)
        return f"<PhotonSource: mean photon numbers {means}>"

    def entry(self) -> dict[str, Any]:
        return {
            "intensities": self.intensities.tolist(),
            "distributions": self.given.tolist(),
            "probabilities": self.probabilities.tolist(),
            "photon_cutoff": self.photon_cutoff,
        }


class SourcePair(Source):
    """Alice's source and Bob's, whose intensity runs fastest. A signal has a photon of each."""

    _no_photon = "tagged"

    def __init__(self, alice: Source, bob: Source) -> None:
        if alice.differs_by_state or bob.differs_by_state:
            raise InputError("intensities may differ by state for one sender only, not for two")
        self.alice, self.bob, self.shape = alice, bob, alice.shape + bob.shape
        self.photon_cutoff = max(alice.photon_cutoff, bob.photon_cutoff)
        require_pairable(max(self.shape), self.photon_cutoff)
        self.intensities = np.add.outer(alice.intensities, bob.intensities).ravel()
        self.probabilities = np.outer(alice.probabilities, bob.probabilities).ravel()
        own = ((source.distributions, source.tail) for source in (alice, bob))
        self.distributions, self.tail = self._paired(*own)

    def _paired(self, alice: Photons, bob: Photons) -> Photons:
        (both, tail), signal = paired(alice, bob), self.bob.photon_cutoff + 2
        both[:, [1, signal]] = both[:, [signal, 1]]
        return both, tail

    def extremes(self, tolerances: Tolerances) -> tuple[Photons, Photons]:
        low, high = map(self._paired, *(own.extremes(tolerances) for own in (self.alice, self.bob)))
        return low, high

    def evenly(self) -> Source:
        return SourcePair(self.alice.evenly(), self.bob.evenly())

    def entry(self) -> dict[str, Any]:
        return self.alice.entry() | {"bob": self.bob.entry()}


def as_source(decoy: Any, senders: int) -> Source:
    """Return a protocol's source. Two senders have one each, or share a description."""
    if isinstance(decoy, SourcePair) and senders == 2:
        return decoy
    sources = decoy if isinstance(decoy, list | tuple) else [decoy] * senders
    if len(sources) != senders or not all(isinstance(s, Decoy | PhotonSource) for s in sources):
        either = ", or a pair of them" if senders == 2 else ""
        raise InputError(f"decoy must be a qdds.Decoy or a qdds.devices.PhotonSource{either}")
    return SourcePair(*sources) if senders == 2 else sources[0]


def as_intensities(values: Any, name: str) -> Array:
    """Return mean photon numbers that all differ."""
    listed = as_vector(values, name)
    if not 1 <= len(listed) <= MAX_INTENSITIES:
        raise InputError(f"{name} must have from 1 to {MAX_INTENSITIES} entries")
    means = np.array([number(value, name, 0, 100) for value in listed])
    if len(set(means)) < len(means):
        raise InputError(f"{name} must all differ, but are {means.tolist()}")
    return means


def _as_shares(values: Any, shape: tuple[int, ...]) -> Array:
    """Return the probability of each intensity, or of each given each state."""
    given = None if values is None else as_array(values, "probabilities")
    if given is None or given.ndim != 2 or min(given.shape) < 2:
        return as_distribution(values, "probabilities", shape[0])
    if given.shape != shape:
        raise InputError(
            f"probabilities by state have the shape {given.shape}, but intensities has {shape}"
        )
    return np.transpose([as_distribution(c, "probabilities of a state", len(c)) for c in given.T])


def require_pairable(count: int, cutoff: int, name: str = "intensities") -> None:
    """Refuse two sources whose pairs are too many."""
    if count > MAX_PAIRED_INTENSITIES:
        raise InputError(f"{name}: two senders may have {MAX_PAIRED_INTENSITIES} each at most")
    whole(cutoff, "photon_cutoff (for two senders)", 1, MAX_PAIRED_CUTOFF)


def poisson(means: Array, cutoff: int) -> Photons:
    """Return, for each mean, the probability of each count up to the cutoff, and of the rest."""
    ratios = means[..., None] / np.arange(1, cutoff + 1)
    counted = np.concatenate([np.exp(-means)[..., None], ratios], axis=-1).cumprod(axis=-1)
    return counted, special.gammainc(cutoff + 1, means)


def paired(alice: Photons, bob: Photons) -> Photons:
    """Return the same for two independent sources, by pair of intensities and pair of counts."""
    (first, first_tail), (second, second_tail) = alice, bob
    tail = first_tail[:, None] + np.outer(1 - first_tail, second_tail)
    return np.kron(first, second), tail.ravel()


def _as_distributions(values: Any) -> Array:
    listed = as_list(values, "distributions")
    rows = listed if np.iterable(listed[0]) else [listed]
    if len(rows) > MAX_INTENSITIES:
        raise InputError(f"distributions must have from 1 to {MAX_INTENSITIES} entries")
    table = np.zeros((len(rows), 1 + MAX_PHOTONS))
    for at, row in enumerate(rows):
        name = f"distributions[{at}]" if rows is listed else "distributions"
        if not 1 <= (count := len(as_vector(row, name))) <= 1 + MAX_PHOTONS:
            raise InputError(f"{name} must give the chances of 0 to at most {MAX_PHOTONS} photons")
        table[at, :count] = as_distribution(row, name, count)
    if not table[0, 1]:
        raise InputError("distributions: the first makes key, so it must have single photons")
    for first, second in combinations(range(len(table)), 2):
        if np.array_equal(table[first], table[second]):
            raise InputError(f"distributions must all differ, but {first} and {second} are equal")
    return table[:, : 1 + np.flatnonzero(table.any(axis=0))[-1]]
