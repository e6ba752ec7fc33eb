"""A table of a relay's lone clicks, as counts of the symbols of a twin-field plan."""

from dataclasses import replace
from itertools import product

from qdds.errors import InputError
from qdds.qkd.devices.twin_lasers import TwinLasers
from qdds.qkd.runs.consistency import spread
from qdds.qkd.runs.settings import same
from qdds.qkd.runs.values import Clicks, Laser, Listed, Run
from qdds.qkd.tradeoff.plan import ScoreTable

NEEDS_PLAN = (
    "a table of clicks by pair of intensities needs a plan of twin_field, made before the run; a "
    "table of MDI BB84 needs a column basis"
)


def lasers_of(source: TwinLasers) -> list[Laser]:
    """Return each party's intensities and probabilities, those of the key pulses first."""
    order = source.decoys.argsort()[::-1]
    decoys, shares = source.decoys[order].tolist(), source.shares[order].tolist()
    return [Laser([mean, *decoys], [source.p_key, *shares]) for mean in source.key_intensities]


def by_symbol(run: Run, plan: ScoreTable | None) -> Run:
    """Return the run with its symbols' counts. Of its `clicks`, just the key rounds stay."""
    if plan is None or not isinstance(source := plan.programme.source, TwinLasers):
        raise InputError(NEEDS_PLAN)
    if run.p_key is not None and not same(run.p_key, source.p_key):
        raise InputError(f"p_key is {run.p_key:.9g}, but the plan says {source.p_key:.9g}")
    rows: dict[tuple[int, int], Clicks] = {}
    for line in run.clicks:
        pair = _setting(line, 0, source), _setting(line, 1, source)
        if (first := rows.setdefault(pair, line)) is not line:
            raise InputError(f"row {line.row}: that pair was already given in row {first.row}")
    shares, signals = source.probabilities.reshape(source.shape), run.signals
    sent = [line.sent[0] for line in run.clicks if line.sent and line.sent[0] == line.sent[1]]
    signals = signals or (sum(sent) if len(sent) == shares.size else plan.signals)
    for pair, line in rows.items():
        _require_sent(line, signals, float(shares[pair]))

    names = ["key", *(f"{mean:.9g}" for mean in source.decoys)]
    listed = []
    for j, k in [(0, 0), *product(range(1, len(names)), repeat=2)]:
        if (own := rows.get((j, k))) is None or own.detections is None:
            raise InputError(
                f"there is no count for intensity_a = {names[j]} with intensity_b = {names[k]}; "
                "each order of a pair needs its own row, and if its count is 0, say so"
            )
        listed.append(Listed(f"test {j - 1} {k - 1}" if j else "key", own.row, own.detections))
    return replace(run, symbols=tuple(listed), clicks=(rows[0, 0],), signals=signals)


def _setting(line: Clicks, party: int, source: TwinLasers) -> int:
    """Return 0 for a key pulse, and else 1 + the decoy's index."""
    if (mean := (line.alice, line.bob)[party]) is None:
        return 0
    known, column = [source.key_intensities[party], *source.decoys.tolist()], "ab"[party]
    found = [at for at, own in enumerate(known) if same(mean, own)]
    if not found:
        raise InputError(
            f"row {line.row}: intensity_{column} is {mean:.9g}, but the plan has {known[0]:.9g} "
            f"for key pulses, and the decoys {', '.join(f'{own:.9g}' for own in known[1:])}"
        )
    # A decoy may be as strong as the key pulses, whose rows must then say "key".
    return found[-1]


def _require_sent(line: Clicks, signals: int, share: float) -> None:
    """Refuse a number of pulses that the plan's probabilities don't give."""
    expected = signals * share
    room = spread(expected) + 1e-5 * expected
    if line.sent and not line.sent[0] - room <= expected <= line.sent[1] + room:
        raise InputError(
            f"row {line.row}: sent is {line.sent[0]:,}, but {signals:,} signals at the plan's "
            f"p_key and probabilities have about {expected:,.0f} such pairs"
        )
