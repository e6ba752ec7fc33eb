"""`plan_pass`: one key from a link whose loss changes with time."""

import inspect
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.progress import progress
from qdds.qkd.api import MAX_SLOTS, SlotPlan, best_slots, plan_key
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.runs.losses import Track, read_losses
from qdds.qkd.settings import number, switch, whole
from qdds.qkd.tradeoff.schedule import Span
from qdds.scans.automatic import Automatic, dialled, open_settings
from qdds.scans.parameters import require_known
from qdds.scans.planned import RUN

_FOR_TUNING = 4
"""The slots that the settings are tuned on."""
_LEAST_RATIO = 1e-6
"""Rows below this share of the best ratio of light to noise count as being at it."""


@progress("pass")
def plan_pass(
    protocol: Callable[..., Any],
    loss_file: Any,
    clock_rate: float,
    *,
    slots: int = 8,
    optimize: bool = True,
    **settings: Any,
) -> SlotPlan:
    """Plan one key over a pass: choose its slots, and tune the protocol's free settings.

    Parameters
    ----------
    protocol
        A function of `loss_db`, such as `qdds.protocols.active_decoy_bb84`.
    loss_file
        A CSV file, a workbook or a DataFrame with the loss or efficiency against time, and perhaps
        the background. A list of them are passes that make one key.
    clock_rate
        The signals sent in a second.
    slots
        The most slots that make key. Each holds the times at which the link is about as good.
    optimize
        Whether to tune the free settings that are not given.
    settings
        The protocol's other arguments, and those of `plan_key`. `loss_db` is a further loss, and
        `dark_count` adds to the background.

    Examples
    --------
    >>> protocol = qdds.protocols.active_decoy_bb84
    >>> plan = qdds.plan_pass(protocol, "data/simulated_pass.csv", 1e8, error=0.01)
    >>> plan.length > 1e6, sorted(plan.tuned)
    (True, ['intensities', 'p_z', 'probabilities'])
    """
    if not (clock_rate := number(clock_rate, "clock_rate", 0)):
        raise InputError("clock_rate must be above 0")
    if "signals" in settings:
        raise InputError("signals does not apply to a pass: its times and the clock give them")
    sources = loss_file if isinstance(loss_file, list | tuple) else [loss_file]
    if not sources or not all(
        isinstance(s, str | os.PathLike) or hasattr(s, "columns") for s in sources
    ):
        raise InputError("loss_file must be a file name or a DataFrame, or a list of them")
    run = {name: settings.pop(name) for name in RUN if name in settings}
    tracks = [track for source in sources for track in read_losses(source, clock_rate)]
    link, count = (
        _Pass(protocol, tracks, clock_rate, settings),
        whole(slots, "slots", 1, MAX_SLOTS - 1),
    )

    # The first slots find the settings, and about where the link stops giving key.
    groups = link.grouped(min(count, _FOR_TUNING), link.quality.min())
    kinds = open_settings(protocol, [*settings, "signals"]) if switch(optimize, "optimize") else {}
    free = Automatic.of(protocol, kinds, settings, settings).at(settings)
    rough, place = link.plan(groups, free.arguments, free.coordinates, run)
    tuned = dialled(free.arguments(place), kinds)
    worst = link.worst_useful(rough, groups, tuned)
    groups = link.grouped(count, worst)
    plan, _ = link.plan(groups, lambda _: tuned, [], run)
    return replace(plan, tuned=tuned, spans=list(_spans(tracks, groups)))


class _Pass:
    """The rows of all passes together, and the protocol's problems for groups of them."""

    def __init__(
        self,
        protocol: Callable[..., Any],
        tracks: Sequence[Track],
        clock_rate: float,
        settings: dict[str, Any],
    ) -> None:
        starts, ends, self.light, self.noise = map(np.concatenate, zip(*tracks, strict=True))
        self.protocol, self.signals = protocol, (ends - starts) * clock_rate
        known = inspect.signature(protocol).parameters
        if not any(own.kind is own.VAR_KEYWORD for own in known.values()):
            require_known(settings, known, "parameter")
            for name in {"loss_db", *["dark_count"] * bool(self.noise.any())} - known.keys():
                raise InputError(f"the loss file does not apply to a protocol with no {name}")
        self.settings = settings | ({"clock_rate": clock_rate} if "clock_rate" in known else {})
        self.loss = number(settings.get("loss_db", 0), "loss_db", 0)
        self.dark = number(settings.get("dark_count", 0), "dark_count", 0)
        if not self.light.any():
            raise InputError("no light arrives at any time of the loss file")
        ratio = self.light / (self.dark + self.noise + 1e-12)
        self.quality = np.log(np.maximum(ratio, _LEAST_RATIO * ratio.max()))

    def grouped(self, count: int, worst: float) -> Array:
        """Return each row's slot, from the best down. Those below `worst` share a last one."""
        best = self.quality.max()
        places = np.floor(count * (best - self.quality) / max(best - worst, 1e-9))
        places = np.where(self.quality < worst, count, np.minimum(places, count - 1))
        return np.unique(places, return_inverse=True)[1]

    def problem(self, rows: Array, tuned: dict[str, Any]) -> Any:
        """Return the problem of the rows' mean link."""
        light, noise = (
            np.average(own[rows], weights=self.signals[rows]) for own in (self.light, self.noise)
        )
        link = {"loss_db": min(self.loss - 10 * np.log10(max(light, 1e-30)), 300)}
        stated = self.protocol(**self.settings | link | tuned)
        if not noise or not isinstance(stated, Experiment):
            return stated
        # Stray light may be Eve's. It shapes the forecast, and no proof may trust it.
        noisy = self.protocol(**self.settings | link | tuned | {"dark_count": self.dark + noise})
        is_same = noisy.protocol is stated.protocol
        return noisy if is_same else replace(noisy, protocol=stated.protocol, attainable=False)

    def plan(
        self,
        groups: Array,
        tuned_at: Callable[[Array], dict[str, Any]],
        free: Sequence[Any],
        run: dict[str, Any],
    ) -> tuple[SlotPlan, Array]:
        """Return the best plan for these slots, and its `free` coordinates."""
        slots = [np.flatnonzero(groups == at) for at in range(groups.max() + 1)]
        signals = [max(round(self.signals[rows].sum()), 1) for rows in slots]
        return best_slots(
            lambda place: [self.problem(rows, tuned_at(place)) for rows in slots],
            free,
            signals,
            **run,
        )

    def worst_useful(self, rough: SlotPlan, groups: Array, tuned: dict[str, Any]) -> float:
        """Bisect for the worst row that earns more than it leaks, at the `rough` plan's α."""
        order = np.argsort(-self.quality)
        run = {"alpha": rough.alpha, "test_fraction": rough.test_fraction}
        last = max(rough.tables)
        low, high = (int(np.count_nonzero(groups < at)) for at in (last, last + 2))
        while high - low > 1 + len(order) // 50:
            middle = (low + high) // 2
            one = plan_key(self.problem(order[[middle]], tuned), rough.signals, **run)
            low, high = (middle, high) if one.entropy > one.leak else (low, middle)
        return float(self.quality[order[high - 1]])


def _spans(tracks: Sequence[Track], groups: Array) -> Iterator[Span]:
    """Yield each stretch of time that belongs to one slot."""
    ends = np.cumsum([len(track.starts) for track in tracks])
    for passage, (track, own) in enumerate(zip(tracks, np.split(groups, ends[:-1]), strict=True)):
        apart = (np.diff(own) != 0) | ~np.isclose(track.ends[:-1], track.starts[1:], 1e-12, 1e-9)
        firsts = np.append(0, np.flatnonzero(apart) + 1)
        for first, last in zip(firsts, np.append(firsts[1:], len(own)) - 1, strict=True):
            yield Span(
                passage, float(track.starts[first]), float(track.ends[last]), int(own[first])
            )
