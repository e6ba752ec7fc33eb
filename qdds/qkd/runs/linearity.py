"""The test of Alice's bias, for symbols that don't show what she sent in rounds with no click.

Eve can give any bias to the detections, by the pulses with several photons, so the test of
`consistency` may pass a wrong p_z. But a link that nobody attacks is linear: if ψ = aφ₀ + bφ₁, a
detector gets at most |a|² + |b|² times as much light from ψ as from φ₀ and φ₁ together. The chance
of a click is concave in the light, so it has the same bound.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from qdds.qkd.runs.consistency import ImpossibleCounts, spread
from qdds.qkd.tradeoff.plan import ScoreTable


def require_linear(table: ScoreTable, counts: Sequence[int]) -> None:
    """Refuse more clicks from Alice's third state than her first two allow."""
    programme, tolerances = table.programme, table.tolerances
    apparatus, source = programme.apparatus, programme.source
    is_three_state = [kets.shape for kets in apparatus.alice] == [(1, 2)] * 3
    if "none" not in table.names or not (source and is_three_state) or tolerances.infidelity:
        return
    priors, (zero, one) = apparatus.priors, (kets[0] for kets in apparatus.alice[:2])
    overlap = abs(np.vdot(zero, one)) / (priors[0] * priors[1]) ** 0.5 + tolerances.angle_tolerance
    means = source.intensities.reshape(len(source.intensities), -1)
    shares, offsets = tolerances.by_intensity(len(means))
    least = (means.min(axis=1) * (1 - shares) - offsets) * (1 - overlap)
    most = means.max(axis=1) * (1 + shares) + offsets
    tested, several = programme.symbols.tested, len(apparatus.bob) - 2
    for k, y in product(np.flatnonzero(least > 0), range(several)):
        if tested[k, :, y].min() < 0:
            continue
        fired = (counts[tested[k, x, y]] + counts[tested[k, x, several]] for x in (0, 1))
        bound = sum((n + spread(n)) / prior for n, prior in zip(fired, priors, strict=False))
        bound *= priors[2] * most[k] / least[k]
        if (seen := counts[tested[k, 2, y]]) - spread(seen) > bound:
            raise ImpossibleCounts(
                f"the count of {table.names[tested[k, 2, y]]!r} is {seen:,}, but beside the counts "
                f"of Alice's other states no link gives more than {bound:,.0f} without an attack. "
                f"Check that she had the plan's p_z, {priors[:2].sum():.6g}, and that her "
                "intensities don't depend on the state"
            )
