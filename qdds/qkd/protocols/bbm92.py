"""BB84 with entangled pairs from a source that nobody trusts."""

from qdds.errors import InputError
from qdds.qkd.devices.bb84 import BB84
from qdds.qkd.devices.coincidences import Arm, coincidence_gains
from qdds.qkd.experiments.bb84 import sampled
from qdds.qkd.free import BASIS, Size, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import clock, fraction, inefficiency, number, probability, transmittance


@free(brightness=Size(1e-5, 2), p_z=BASIS)
def bbm92(
    loss_db: float,
    brightness: float = 0.05,
    p_z: float = 0.5,
    dark_count: float = 0,
    error: float = 0,
    f: float = 1.0,
    loss_db_bob: float | None = None,
    dark_count_bob: float | None = None,
    receiver: str = "active",
    clock_rate: float | None = None,
) -> KeyRateProblem:
    """Entangled pairs from an untrusted source, with key from both bases.

    Parameters
    ----------
    loss_db
        The loss from the source to each party, in decibels, detectors included.
    brightness
        The mean number of pairs in a signal, which is one pulse or one coincidence window.
    p_z
        The probability that each party chooses the Z basis.
    dark_count
        The probability of a dark or background count, for each detector and signal.
    error
        The probability that the two photons of one pair give different bits.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    loss_db_bob
        The loss in Bob's arm, if it is not `loss_db`.
    dark_count_bob
        That probability for Bob's detectors, if it is not `dark_count`.
    receiver
        How both parties choose their bases: "active", or "passive" with even splitters.
    clock_rate
        The signals in a second. With it, results give bits a second too.
    """
    if not isinstance(receiver, str) or receiver not in ("active", "passive"):
        raise InputError(f"receiver must be 'active' or 'passive', but is {receiver!r}")
    if (p_z := fraction(p_z, "p_z")) != 0.5 and receiver == "passive":
        raise InputError(
            f"p_z must be 0.5 for a passive receiver, and can't be tuned, but is {p_z:.9g}. Uneven "
            "splitters are not covered, since the source could steer them"
        )
    # Scores for even splitters are valid for switches too, and are no lower.
    devices = BB84("passive" if p_z == 0.5 else "active", p_z, p_z, pairs=True)
    alice = Arm(*transmittance(loss_db), probability(dark_count, "dark_count"))
    bob = Arm(
        *transmittance(loss_db if loss_db_bob is None else loss_db_bob, "loss_db_bob"),
        probability(dark_count if dark_count_bob is None else dark_count_bob, "dark_count_bob"),
    )
    brightness, error = number(brightness, "brightness", 0, 100), probability(error, "error")
    gains = coincidence_gains(brightness, (alice, bob), error, p_z, receiver == "passive")
    return sampled(devices, gains, inefficiency(f), attainable=True, clock_rate=clock(clock_rate))
