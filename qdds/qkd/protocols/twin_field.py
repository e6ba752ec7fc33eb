"""Twin-field QKD, in the form of Curty, Azuma and Lo."""

from collections.abc import Sequence

from qdds.errors import InputError
from qdds.qkd.devices.interference import Interferometer
from qdds.qkd.devices.sources import MAX_PAIRED_CUTOFF, as_intensities, require_pairable
from qdds.qkd.experiments.twin_field import MAX_INTENSITY, PairYields, photon_pairs, problem_of
from qdds.qkd.free import Size, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import inefficiency, number, probability, transmittance, whole


@free(intensity=Size(1e-4, 0.5))
def twin_field(
    loss_db: float,
    intensity: float = 0.02,
    decoys: Sequence[float] | None = None,
    dark_count: float = 0,
    misalignment: float = 0,
    f: float = 1.0,
    photons: int = 4,
    photon_cutoff: int = 10,
) -> KeyRateProblem:
    """Twin-field QKD with no phase post-selection, whose rate falls as the root of the loss.

    Parameters
    ----------
    loss_db
        The loss from Alice to Bob in decibels. Each arm has half of it, detectors included.
    intensity
        The mean photon number of the pulses that make key.
    decoys
        The mean photon numbers of the tests. By default there are endlessly many: exact yields.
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
    """
    arm = transmittance(loss_db)[0] ** 0.5
    mean, dark = (
        number(intensity, "intensity", 1e-12, MAX_INTENSITY),
        probability(dark_count, "dark_count"),
    )
    if dark == 1:
        raise InputError("dark_count cannot be 1, because then no detector ever clicks alone")
    relay = Interferometer(arm, dark, number(misalignment, "misalignment"))
    photons = whole(photons, "photons", 0, MAX_PAIRED_CUTOFF)
    cutoff = whole(photon_cutoff, "photon_cutoff", 1, MAX_PAIRED_CUTOFF)
    if decoys is None:
        yields = PairYields.known(photons, relay.yields(*photon_pairs(photons)))
    else:
        tests = as_intensities(decoys, "decoys")
        require_pairable(len(tests), cutoff, "decoys")
        yields = PairYields.from_gains(photons, tests, cutoff, relay.gains(tests))
    return problem_of(mean, *relay.key_gains(mean), yields, inefficiency(f))
