"""Problems of lossy BB84 whose data are known only roughly."""

import qdds


def within_ball(radius, *link):
    """The deviations from the link's frequencies sum to at most `radius`."""
    exact = qdds.protocols.bb84_lossy(*link)
    protocol, ball = exact.protocol, (exact.protocol.operators, exact.tables.ravel(), radius)
    parts = protocol.kraus, protocol.key_projectors, protocol.known, exact.leak
    return qdds.KeyRateProblem(*parts, total_deviation=ball)


def counted(signals, *link):
    """The link showed its expected counts."""
    exact = qdds.protocols.bb84_lossy(*link)
    return exact.protocol.problem_from_counts(signals * exact.tables[0], f=1)
