"""Twin-field QKD, in the form of Curty, Azuma and Lo."""

from collections.abc import Mapping, Sequence
from typing import Any

from qdds.errors import InputError
from qdds.qkd.devices.interference import Interferometer
from qdds.qkd.devices.measurements import as_distribution
from qdds.qkd.devices.sources import as_intensities, require_pairable
from qdds.qkd.devices.tolerances import Each, Tolerances
from qdds.qkd.devices.twin_lasers import MAX_INTENSITY, TwinLasers, photon_pairs
from qdds.qkd.experiments.twin_field import NO_PLAN, PairYields, problem_of
from qdds.qkd.experiments.twin_run import experiment_of
from qdds.qkd.free import Distribution, Intensities, Share, Size, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.proofs.limits import MAX_PAIRED_CUTOFF
from qdds.qkd.settings import inefficiency, number, probability, transmittance, whole

_DECOYS = (0.3, 0.05, 0)
_MOST_PHOTONS = 10
"""For the one programme, whose unknowns grow with the fourth power of this."""


class _KeyShare(Share):
    """The default of 1 tests nothing in a finite run, so a search starts elsewhere."""

    def given(self, name: str, arguments: Mapping[str, Any]) -> float:
        return 0.85


class _Decoys(Intensities):
    """So it does for the default of infinitely many decoys."""

    def given(self, name: str, arguments: Mapping[str, Any]) -> Any:
        return _DECOYS if arguments.get(name) is None else arguments[name]


class _Shares(Distribution):
    def given(self, name: str, arguments: Mapping[str, Any]) -> Any:
        return super().given(name, {**arguments, self.of: _Decoys().given(self.of, arguments)})


@free(intensity=Size(1e-4, 0.5))
@free("loss_db_bob", intensity_bob=Size(1e-4, 0.5))
@free("signals", decoys=_Decoys(), probabilities=_Shares("decoys"), p_key=_KeyShare(0.1, 1 - 1e-5))
def twin_field(
    loss_db: float,
    intensity: float = 0.02,
    decoys: Sequence[float] | None = None,
    dark_count: float = 0,
    misalignment: float = 0,
    f: float = 1.0,
    photons: int = 4,
    photon_cutoff: int = 10,
    p_key: float = 1.0,
    probabilities: Sequence[float] | None = None,
    loss_db_bob: float | None = None,
    intensity_bob: float | None = None,
    intensity_tolerance: Each = 0.0,
    intensity_offset: Each = 0.0,
) -> KeyRateProblem:
    """Twin-field QKD with no phase post-selection, whose rate falls as the root of the loss.

    Parameters
    ----------
    loss_db
        The loss from Alice to Bob in decibels. It covers both arms, and the detectors.
    intensity
        The mean photon number of the pulses that make key.
    decoys
        The mean photon numbers of the tests. By default, infinitely many: exact yields.
    dark_count
        The probability of a dark count, for each detector and pulse.
    misalignment
        The angle between the two pulses' polarisations, in radians.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    photons
        Yields are used for pairs of pulses with up to this many photons in all. Any value is safe.
    photon_cutoff
        The largest photon number with a yield of its own in the tests. Any value is safe.
    p_key
        The probability that a party sends a key pulse. At 1, the tests are a vanishing share.
    probabilities
        The share of each of `decoys` among a party's tests. The default is equally.
    loss_db_bob
        The part of `loss_db` that is in Bob's arm. The default is half.
    intensity_bob
        The mean photon number of Bob's key pulses, if it is not Alice's.
    intensity_tolerance
        Each decoy's intensity is within this share of the stated one. One number, or one for each.
    intensity_offset
        And within this many photons more, which a nominal vacuum needs.
    """
    tolerances = Tolerances.among(locals())
    relay = _relay(loss_db, loss_db_bob, dark_count, misalignment)
    mean = bob = number(intensity, "intensity", 1e-12, MAX_INTENSITY)
    if intensity_bob is not None:
        bob = number(intensity_bob, "intensity_bob", 1e-12, MAX_INTENSITY)
    photons = whole(photons, "photons", 0, MAX_PAIRED_CUTOFF)
    cutoff = whole(photon_cutoff, "photon_cutoff", 1, MAX_PAIRED_CUTOFF)
    if not (p_key := probability(p_key, "p_key")):
        raise InputError("p_key cannot be 0, because then no round makes key")
    needs_programme = {
        "p_key": p_key < 1,
        "loss_db_bob": relay.imbalance != 1,
        "intensity_bob": bob != mean,
    } | dict.fromkeys(tolerances.stated(), True)
    if decoys is None:
        for name, is_given in (
            needs_programme | {"probabilities": probabilities is not None}
        ).items():
            if is_given:
                raise InputError(
                    f"{name} needs decoys: give the tests' intensities, like {_DECOYS}"
                )
        yields = PairYields.known(photons, relay.yields(*photon_pairs(photons)))
        return problem_of(mean, *relay.key_gains(mean), yields, inefficiency(f))

    tests = as_intensities(decoys, "decoys")
    require_pairable(len(tests), cutoff, "decoys")
    if not (shares := as_distribution(probabilities, "probabilities", len(tests))).all():
        raise InputError("probabilities must be above 0; leave out a decoy that is never sent")
    if not any(needs_programme.values()):
        yields = PairYields.from_gains(photons, tests, cutoff, relay.gains(tests))
        return problem_of(mean, *relay.key_gains(mean), yields, inefficiency(f))

    # Exact frequencies show as much however rarely they are sampled. So where the tests vanish,
    # half of the pulses are posed as tests, and the rate is scaled back.
    posed = p_key if p_key < 1 else 0.5
    photons = whole(min(photons, cutoff), "photons (with these settings)", 0, _MOST_PHOTONS)
    lasers = TwinLasers((mean, bob), posed, tests, shares, photons, cutoff)
    scaled = {"gain": (p_key / posed) ** 2, "lacks": "" if p_key < 1 else NO_PLAN}
    return experiment_of(lasers, relay, inefficiency(f), tolerances, **scaled)


def _relay(loss_db: float, bob: float | None, dark: float, misalignment: float) -> Interferometer:
    if (dark := probability(dark, "dark_count")) == 1:
        raise InputError("dark_count cannot be 1, because then no detector ever clicks alone")
    both, noise = transmittance(loss_db)[0], (dark, number(misalignment, "misalignment"))
    if bob is None or 2 * (bob := number(bob, "loss_db_bob", 0)) == loss_db:
        return Interferometer(both**0.5, *noise)
    if bob > loss_db:
        raise InputError(f"loss_db_bob is {bob:g}, but loss_db, for both arms, is only {loss_db:g}")
    arm = transmittance(loss_db - bob)[0]
    return Interferometer(arm, *noise, transmittance(bob)[0] / arm)
