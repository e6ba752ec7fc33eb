"""Refusing counts that no attack on the stated devices gives, and a leak that is too small.

Under the stated devices a key needs no such test. But a wrong setting can give too much key, and
the counts often show it.
"""

import math
from bisect import bisect_left
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
from scipy import special

from qdds.arrays import Array
from qdds.errors import InfeasibleError, InputError
from qdds.qkd.devices.bb84 import BB84
from qdds.qkd.experiments.bb84 import OTHER, name_of
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.runs import sifted
from qdds.qkd.runs.sifted import Count, SymbolCounts
from qdds.qkd.runs.values import Run
from qdds.qkd.tradeoff.fit import FALSE_ALARM, Fit, fit, threshold
from qdds.qkd.tradeoff.programme import Programme
from qdds.qkd.tradeoff.unknowns import Kind

_TYPED = 1e-6
"""Settings are known to six digits, so each count has that much room."""
_PRINTED = 5e-3
"""A count that ends in zeros may have been rounded, to three digits at the coarsest."""
_WIDEST = {
    "intensity_tolerance": 0.5,
    "intensity_offset": 0.05,
    "efficiency_ratio": 0.5,
    "dark_count_spread": 1e-4,
    "angle_tolerance": 0.2,
    "infidelity": 1e-3,
}
"""How far from ideal a tolerance may be, and still be a likelier cause than a wrong setting."""
_MOST_WORK = 1e5
"""A tolerance whose ten solves would keep a refusal waiting for minutes is not tried."""
_SIZES = [float(f"{digits}e{power}") for power in range(-10, -1) for digits in range(10, 100)]
"""Every number of two digits."""
_LUCK = 64
"""Error correction beats the limit by this many bits with a chance of 2^(−64)."""
_LEAST_SHARE = 0.25
"""Below this share of a plan's limit, a run must show its errors. It has a fifth of them or so."""


class ImpossibleCounts(InputError, InfeasibleError):
    """No attack gives some counts. Code that catches either kind of error catches this."""


def require_possible(
    programme: Programme, devices: BB84 | None, counts: Sequence[Count], known: Array | None = None
) -> Array:
    """Refuse impossible counts, or else return an attack's probabilities that are near them.

    Counts that are near the `known` probabilities of an attack need no solve.
    """
    if known is not None and surprise([c.value for c in counts], known) <= threshold(len(counts)):
        return known
    if not (found := _fit(programme, counts)).is_impossible:
        return found.nearest
    names, signals = programme.symbols.names, sum(count.value for count in counts)
    causes = []
    if devices and OTHER in names:
        by_name = {name: c for name, c in zip(names, counts, strict=True) if name != OTHER}
        causes = list(_explanations(devices, by_name, signals))
    advice = [f"They would fit {'; or '.join(causes)}"]
    if not causes:
        values = np.array([count.value for count in counts], float)
        worst = special.kl_div(values, signals * np.maximum(found.nearest, 1e-300)).argmax()
        advice[0] = (
            f"The count of {names[worst]!r} fits least. Check the receiver, p_z, the intensities, "
            "their probabilities and the number of signals"
        )
    if least := list(_least_tolerances(programme, counts)):
        advice.append(f"The least tolerance that would explain them is {' or '.join(least)}")
    raise ImpossibleCounts(
        ". ".join(["no attack on the devices as stated gives these counts", *advice])
    )


def is_possible(programme: Programme, counts: Sequence[Count]) -> bool:
    """Tell whether some attack gives the counts."""
    return not _fit(programme, counts).is_impossible


def require_possible_table(devices: BB84, counts: SymbolCounts, signals: int) -> None:
    """Do the same for the symbols of an ordinary table."""
    programme = _programme(devices, counts, signals)
    require_possible(programme, devices, sifted.in_order(programme.symbols.names, counts, signals))


def forecast_of(run: Run, devices: BB84, f: float) -> Experiment:
    """Return the ordinary experiment that a `complete` run shows, unless it is impossible."""
    counts, signals = sifted.symbol_counts(run, devices), run.signals or 0
    require_possible_table(devices, counts, signals)
    require_enough_errors(run)
    return sifted.forecast(devices, counts, signals, f, sifted.error_rate(run))


def surprise(counts: Sequence[int], probabilities: Array) -> float:
    """Return N·D(counts/N ‖ probabilities), in nats."""
    signals, total = sum(counts), 0.0
    for seen, probability in zip(counts, probabilities.tolist(), strict=True):
        expected = max(probability * signals, 1e-30)
        excess = seen - expected
        total += (seen * math.log1p(excess / expected) if excess > -expected else 0) - excess
    return total


def require_enough_leak(runs: Sequence[Run], leak: int, planned: float) -> None:
    """Refuse a leak too small to tell Bob where his errors are, though he knew their number.

    `planned` is the limit that the plan expects, for the runs that don't give their errors.
    """
    least = 0.0
    for bits, errors in chain.from_iterable(map(sifted.key_rounds, runs)):
        if errors:
            ends = (sifted.shannon_limit(bits.low, min(e, bits.low)) for e in errors[1:])
            least += max(min(ends) - math.log2(1 + bits.low), 0)
    if leak < least - _LUCK:
        raise InputError(
            f"leaked_bits is {leak:,}, below the Shannon limit of {least:,.0f} for the errors in "
            "Z. It must count, in bits, all that error correction disclosed; and parts of a run "
            "that were corrected apart, at different error rates, must be given as blocks"
        )
    # A few key rounds may have no error at all, and √limit is about its standard deviation.
    if leak < least + _LEAST_SHARE * (planned - spread(planned)) - _LUCK:
        raise InputError(
            f"leaked_bits is {leak:,}, far below the Shannon limit of {least + planned:,.0f} on "
            "the plan's link. It must count, in bits, all that error correction disclosed. If the "
            "run had far fewer errors than planned, give them in a column errors of the table's "
            "key rows, or as z_errors in an ordinary table"
        )


def require_enough_errors(run: Run) -> None:
    """Refuse fewer errors in Z than the empty pulses alone give, whose detections are half wrong.

    The errors in Z are in no symbol, since they are not public. Only their sum is tested here,
    because papers often print one error rate for all intensities.
    """
    if len(run.tallies) < 2 or any(None in (t.z_detections, t.z_errors) for t in run.tallies):
        return
    rounds = list(sifted.key_rounds(run))
    errors = sum(wrong.high for _, wrong in rounds if wrong)
    # In units of the yield of empty pulses, an intensity shows this many of their detections.
    empty = [(t.probability or 0) * math.exp(-(t.intensity or 0)) for t in run.tallies]
    (nu, omega), (decoy, weakest) = run.intensities[-2:], (bits for bits, _ in rounds[-2:])
    most = (decoy.high + spread(decoy.high)) / empty[-2]
    least = (weakest.low - spread(weakest.low)) / empty[-1]
    expected = sum(empty) * (nu * least - omega * most) / (nu - omega) / 2
    if errors + spread(errors) < expected:
        raise ImpossibleCounts(
            f"no attack on the devices as stated gives these counts: empty pulses alone give "
            f"{expected:,.0f} errors in Z, but there are {errors:,}. Check the weakest intensity, "
            "its probability and z_errors"
        )


def spread(count: float) -> float:
    """Return how far from a count its mean can be, but for a chance of `FALSE_ALARM`."""
    level = -math.log(FALSE_ALARM)
    return math.sqrt(2 * level * count) + 2 * level


def _programme(devices: BB84, counts: SymbolCounts, signals: int) -> Programme:
    return Programme.of(sifted.experiment_of(devices, counts, signals, 1.0), 0.0)


def _fit(programme: Programme, counts: Sequence[Count]) -> Fit:
    values, names = np.array([count.value for count in counts], float), programme.symbols.names
    rest = names.index(OTHER) if OTHER in names else int(values.argmax())
    return fit(programme, values, np.array([_room(count) for count in counts]), rest)


def _room(count: Count) -> float:
    value, low, high = count
    zeros = len(str(value)) - len(str(value).rstrip("0")) if value else 0
    printed = min(10.0**zeros / 2, _PRINTED * value) if zeros else 0
    return max(value - low, high - value, printed) + _TYPED * value


def _explanations(devices: BB84, counts: SymbolCounts, signals: int) -> Iterator[str]:
    """Yield each change of one setting with which the counts are possible."""

    def fits(changed: BB84, total: int = signals) -> bool:
        programme = _programme(changed, counts, total)
        listed = sifted.in_order(programme.symbols.names, counts, total)
        return is_possible(programme, listed)

    if devices.pairs:
        devices = replace(devices, receiver="active")  # No other has uneven bases.
    elif devices.receiver == "active" and fits(replace(devices, receiver="passive")):
        yield "receiver = passive"
    in_z, in_x = (_detections(devices, counts, own) for own in (["key"], ["right", "wrong", "x"]))
    both = (in_z > 0) & (in_x > 0)
    if both.any():
        odds, bob = in_z[both].sum() / in_x[both].sum(), devices.p_z_bob
        alike, alice = (ratio / (1 + ratio) for ratio in (odds**0.5, odds * (1 - bob) / bob))
        if fits(replace(devices, p_z=alike, p_z_bob=alike)):
            yield f"p_z = {alike:.4g} for both parties"
        if fits(replace(devices, p_z=alice)):
            yield f"p_z = {alice:.4g} with p_z_bob = {bob:.4g}"
    if len(devices.intensities) > 1 and in_z.all():
        for name, values in _linear_sources(devices, in_z):
            if len(set(values)) == len(values) and fits(replace(devices, **{name: values})):  # type: ignore[arg-type]
                yield f"the {name} {', '.join(f'{value:.3g}' for value in values)}"
    if fits(devices, 1000 * signals):
        yield f"more signals than {signals:,}"


def _least_tolerances(programme: Programme, counts: Sequence[Count]) -> Iterator[str]:
    """Yield each tolerance that alone would explain the counts, at about its least value."""

    def fits(name: str, value: float) -> bool:
        try:
            wider = programme.within(replace(programme.tolerances, **{name: value}))
        except InputError:
            return False  # These devices can't have it.
        return _work(wider) <= _MOST_WORK and is_possible(wider, counts)

    for name, widest in _WIDEST.items():
        sizes = [size for size in _SIZES if size <= widest]
        values = [round(1 - size, 12) for size in sizes] if name == "efficiency_ratio" else sizes
        if fits(name, values[-1]):
            at = bisect_left(values, True, hi=len(values) - 1, key=partial(fits, name))
            yield f"{name} = {values[at]:.12g}"


def _work(programme: Programme) -> float:
    """Estimate a solve's cost: the corners that need a tangent each, times their sides cubed."""
    total = 0.0
    for kind in programme.kinds:
        turned, apart = kind.corners.turned, 1.0
        if isinstance(kind, Kind) and kind.differs_by_state:
            apart = 2.0 ** np.count_nonzero(kind.low < kind.high)
        total += len(turned) * apart * (turned[0].inputs * turned[0].outputs) ** 3
    return total


def _detections(devices: BB84, counts: SymbolCounts, kinds: list[str]) -> Array:
    def count(name: Hashable) -> int:
        return counts[name].value if name in counts else 0

    intensities = range(len(devices.probabilities))
    sums = [sum(count(name_of(devices, kind, k)) for kind in kinds) for k in intensities]
    return np.array(sums, float)


def _linear_sources(devices: BB84, detections: Array) -> Iterator[tuple[str, tuple[float, ...]]]:
    """Yield the probabilities, and then the intensities, for which the gain is linear in μ."""
    means, shares = np.array(devices.intensities), np.array(devices.probabilities)
    gains, weakest, strongest = detections / shares, means.argmin(), means.argmax()
    slope = (gains[strongest] - gains[weakest]) / (means[strongest] - means[weakest])
    dark = max(gains[weakest] - slope * means[weakest], 0) if slope > 0 else 0.0
    slope = (gains[strongest] - dark) / means[strongest]
    weights = detections / np.maximum(dark + slope * means, 1e-300)
    yield "probabilities", tuple((weights / weights.sum()).tolist())
    yield "intensities", tuple(((gains - dark) / slope).clip(0, 100).tolist())
