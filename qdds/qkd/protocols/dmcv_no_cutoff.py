"""Discrete-modulated continuous-variable QKD, with no assumption on Bob's photon number."""

from numpy.typing import ArrayLike

from qdds.qkd.cv.dimension_reduction import ReducedProblem
from qdds.qkd.cv.heterodyne import Constellation, Heterodyne, fibre
from qdds.qkd.cv.moments import moment_bounds
from qdds.qkd.cv.rings import RingLink
from qdds.qkd.free import Size, free
from qdds.qkd.settings import number, probability, whole


@free(amplitude=Size(0.1, 2.3))
def dmcv_no_cutoff(
    distance_km: float,
    excess_noise: float,
    amplitude: float,
    constellation: str = "psk4",
    levels: int = 20,
    postselection: float = 0,
    detector_efficiency: float = 1,
    electronic_noise: float = 0,
    reconciliation: float = 0.95,
    probabilities: ArrayLike | None = None,
    moments: ArrayLike | None = None,
) -> ReducedProblem:
    """A PSK or QAM constellation with heterodyne detection, and no photon cutoff.

    Parameters
    ----------
    distance_km
        The length of the fibre, which loses 0.2 dB a kilometre.
    excess_noise
        The excess noise at the channel's input, in shot-noise units. Unused with `moments`.
    amplitude
        The radius of a PSK constellation, or half the spacing of a QAM one.
    constellation
        psk2 to psk64, or qam4, qam16, qam36 or qam64.
    levels
        The Fock states kept about each point, up to 100. Any number is valid; more are tighter.
    postselection
        Bob discards outcomes nearer than this to the origin, up to 4.
    detector_efficiency
        The trusted efficiency of Bob's detector.
    electronic_noise
        The trusted noise of Bob's detector, in shot-noise units.
    reconciliation
        The share of the mutual information that error correction keeps.
    probabilities
        How often Alice sends each point. By default all are equally likely.
    moments
        Measured means (m1, m2) of the noise's photon number and its square: one pair, a row for
        each point, or two such tables (low, high).
    """
    transmittance = fibre(distance_km)
    noise = transmittance * number(excess_noise, "excess_noise", 0, 1000) / 2
    points = Constellation.named(constellation, amplitude)
    thermal = (noise, noise + 2 * noise**2)
    problem = ReducedProblem(
        points,
        priors := points.priors(probabilities),
        transmittance,
        Heterodyne.of(detector_efficiency, electronic_noise, postselection),
        moment_bounds(thermal if moments is None else moments, len(points.points)),
        levels := whole(levels, "levels", 1, 10**9),
        probability(reconciliation, "reconciliation"),
    )
    if constellation.lower().startswith("qam"):
        problem.lacks = "a QAM constellation has no plan; only PSK has one"
    elif priors.min() < priors.max():
        problem.lacks = "PSK has a plan only if its probabilities are equal"
    elif moments is not None:
        problem.lacks = "moments do not say which rings to expect; give excess_noise"
    else:
        problem.lacks = "PSK is planned as one run, with no slots"
        radius = float(points.points[0].real)
        problem.link = RingLink(points.keys, levels, radius, transmittance, noise, problem.detector)
    return problem
