"""The proof of a key rate for a problem that a rotation U of order g keeps.

U is exp(2 pi i k / g) on the k-th of g blocks of rows, and rho_k is the k-th diagonal block of rho.
The key values have the Kraus operators K_j U^s, for s < g. Together they make the one Kraus
operator K of G, and P = K* K has the diagonal blocks P_k = g sum_j (K_j* K_j)_k and no others.
The claim is about H = min D(G(rho) || Z(G(rho))), over all positive rho, symmetric or not, with

    1 - W <= tr T(rho) <= 1,    |T(rho) - tau|_1 <= 2 sqrt(W),    and the rows tr(Gamma_i rho).

Here T*(Y)_k is the sum over l of overlaps[k - l], with its block (r, r') times Y_l[r, r'].

Take V_k with V_k* P_k V_k = 1, unitary Q_j, and real diagonal l_k and m_j. Then K V is an isometry
onto the range of G, and sigma = K V exp(l) V* K* has K* log(sigma) K = P V l V* P. Suppose that

    (1)  exp(m_j) - Q_j* K_j V exp(l) V* K_j* Q_j  is positive definite for every j, and
    (2)  (P V l V* P - g sum_j K_j* Q_j m_j Q_j* K_j - T*(Y) - sum_i y_i Gamma_i)_k  for every k.

Data processing gives D(X || Z X) >= tr X (log sigma - log Z sigma) for X = G(rho). As sigma
commutes with U, (1) bounds log Z sigma for the whole orbit of j, and the sum over that orbit leaves
g times the diagonal blocks. So by (2), H >= tr Y T(rho) + sum_i y_i tr(Gamma_i rho). For any c,
tr Y T(rho) >= c tr T(rho) + tr (Y - c) tau - 2 sqrt(W) |Y - c|. Also H >= 0.

With `moments`, the rows and W follow from them, and the rate pays for the weight outside.
docs/methods/continuous-variables.md derives that. Without, W = 0.
"""

from functools import reduce
from typing import Any

from flint import acb, acb_mat, arb, arb_mat

from qdds.qkd.proofs.balls import (
    MAX_SIDE,
    Proved,
    Unproved,
    adjoint,
    diagonal,
    less_magnified_rounding,
    read_hermitian,
    read_leak,
    read_matrix,
    read_number,
    require_affordable,
    require_claim,
    require_positive,
    round_down,
    scale_rows,
)
from qdds.qkd.proofs.files import Malformed

_STATEMENT = """\
Proved: H >= {entropy!r} bits for every state that meets the constraints,
        so H - {delta} - leak >= {rate!r} bits per signal, with the weight {W} outside.
Taken as given: the key operators, overlaps, marginal, constraints, moments and leak
        in the file, and that they describe the experiment."""

Row = tuple[Any, Any]
"""An operator on each block, and its value."""


def prove(content: dict[str, Any]) -> Proved:
    """Return the proved entropy and rate, in bits and rounded down."""
    problem, proof, claim = content["problem"], content["proof"], content["claim"]
    order = len(problem["overlaps"])
    side, orbits = (len(problem[name][0]["re"]) for name in ("overlaps", "marginal"))
    if side % orbits or order * side > MAX_SIDE or len(problem["marginal"]) != order:
        raise Malformed(f"the blocks do not fit together, or have over {MAX_SIDE} rows in all")
    require_affordable(len(problem["moments"]) * side**2)
    equal = [
        (read_hermitian(row["operator"], side, real=True), read_number(row["value"]))
        for row in problem["constraints"]
    ]
    marginal = [read_hermitian(tau, orbits, real=True) for tau in problem["marginal"]]
    _require_shares(marginal, problem["moments"])
    # A huge centre would turn the least excess of the trace into any bound at all.
    trace = sum(tau.trace().real for tau in marginal)
    marginal = [tau * (1 / trace) for tau in marginal]
    at_most, W = _moments(problem["moments"], orbits, side // orbits)
    y = [read_number(value) for value in proof["y"]]
    if any(factor > 0 for factor in y[len(equal) :]):
        raise Unproved("the multiplier of an upper bound is positive")
    rows = list(zip(y, equal + at_most, strict=True))
    Y = [read_hermitian(block, orbits, real=True) for block in proof["Y"]]

    centre, norm = read_number(proof["centre"]), read_number(proof["norm"])
    total = centre.min(centre * (1 - W)) - 2 * W.sqrt() * norm
    given = [factor * value for factor, (_, value) in rows]
    for block, tau in zip(Y, marginal, strict=True):
        rest = block - diagonal([centre] * orbits)
        for sign in (1, -1):
            require_positive(diagonal([norm] * orbits) + rest * sign, "norm - |Y - centre|")
        given.append((rest * tau).trace().real)
    total = less_magnified_rounding(total + sum(given), given)
    entropy = max(0.0, round_down(total / arb(2).log()))
    delta = _correction(W.sqrt(), order * len(problem["keys"]))
    rate = round_down(entropy - delta - read_leak(problem["leak"]))
    require_claim("entropy", claim["entropy"], entropy)
    require_claim("rate", claim["rate"], rate)

    if entropy:
        overlaps = [read_hermitian(block, side, real=True) for block in problem["overlaps"]]
        shared = sum((operator * factor for factor, (operator, _) in rows), arb_mat(side, side))
        for k, slope in enumerate(_tangent(problem["keys"], proof, order, side)):
            lifted = [_weigh(overlaps[k - charge], block) for charge, block in enumerate(Y)]
            _require_positive(slope - sum(lifted, shared), "the tangent less the constraints")
    figures = {"delta": f"{float(delta):.6g}", "W": f"{float(W):.6g}"}
    return Proved(entropy, rate, _STATEMENT.format(entropy=entropy, rate=rate, **figures))


def _require_shares(marginal: list[Any], moments: list[dict[str, Any]]) -> None:
    """W is a mean over the orbits, so their probabilities must be those of Alice's state."""
    shares = [sum(tau[r, r].real for tau in marginal) for r in range(marginal[0].nrows())]
    stated = (read_number(entry["probability"]) for entry in moments)
    gaps = [sum(shares) - 1, *(share - p for share, p in zip(shares, stated, strict=False))]
    if not all(abs(gap) <= 1e-10 for gap in gaps):
        raise Unproved("the marginal's trace is not 1, or the moments have other probabilities")


def _moments(moments: list[dict[str, Any]], orbits: int, levels: int) -> tuple[list[Row], Any]:
    """Return upper bounds on each orbit's n and n^2, and on the weight beyond the levels."""
    if len(moments) not in (0, orbits):
        raise Malformed("moments need an entry for each orbit")
    rows, W = [], arb(0)
    for orbit, entry in enumerate(moments):
        names = ("probability", "first_low", "first_high", "second_high")
        p, low, first, second = (read_number(entry[name]) for name in names)
        if not (p >= 0 and second >= low >= 0 and first >= low):
            raise Malformed("no state has these moments")
        photons = [n * (r == orbit) for r in range(orbits) for n in range(levels)]
        rows += [(diagonal(photons), p * first), (diagonal([n * n for n in photons]), p * second)]
        W += p * (second - low) / (levels * (levels - 1)) if levels > 1 else p * first
    if not W >= 0:
        raise Malformed("no state has these moments")
    return rows, arb(1) if W >= 1 else W.upper()


def _correction(e: Any, keys: int) -> Any:
    """Return e log K + (1 + e) h(e / (1 + e)), in bits."""
    return e if e == 0 else (e * (keys / e).log() + (1 + e) * e.log1p()) / arb(2).log()


def _tangent(keys: list[Any], proof: dict[str, Any], order: int, side: int) -> list[Any]:
    """Prove (1), and return the diagonal blocks of K* (log sigma - M) K."""
    Ks = [[read_matrix(part, len(key[0]["re"]), side, real=True) for part in key] for key in keys]
    if not Ks or any(len(K) != order for K in Ks) or len(proof["kept"]) != order:
        raise Malformed("each key operator, and the proof, needs a part for each block")
    if len(proof["keys"]) != len(Ks):
        raise Malformed("the proof needs a part for each key operator")
    slopes, roots = [], []
    for k, witness in enumerate(proof["kept"]):
        P = sum((adjoint(K[k]) * K[k] for K in Ks), arb_mat(side, side)) * order
        V, logs = _spectrum(witness, side, P)
        dual = adjoint(V) * P
        slopes.append(adjoint(dual) * scale_rows(dual, logs))
        roots.append(adjoint(scale_rows(adjoint(V), [(log / 2).exp() for log in logs])))
    for K, witness in zip(Ks, proof["keys"], strict=True):
        Q, logs = _spectrum(witness, K[0].nrows())
        room, Q_star = diagonal([log.exp() for log in logs]), adjoint(Q)
        for k in range(order):
            turned = Q_star * K[k]
            slopes[k] = slopes[k] - adjoint(turned) * scale_rows(turned, logs) * order
            image = turned * roots[k]
            room = room - image * adjoint(image)
        _require_positive(room, "exp(M) - Z(exp(L))")
    return slopes


def _spectrum(witness: dict[str, Any], side: int, metric: Any = None) -> tuple[Any, list[Any]]:
    """Return the logarithms, and the vectors V (1 + E)^(-1/2), where V* metric V = 1 + E.

    If e bounds the norm of E and is below 1/2, that root is within e^2 of 1 - E/2 in every entry.
    """
    V = read_matrix(witness["vectors"], side, side, real=True)
    logs = [read_number(log) for log in witness["logs"]]
    one = diagonal([1] * side)
    E = adjoint(V) * (V if metric is None else metric * V) - one
    squared = reduce(arb.max, _row_sums(E)) ** 2
    if len(logs) != side or not squared < 0.25:
        raise Unproved("the proof's vectors are not nearly orthonormal, or not one for each log")
    ball = arb(0, squared)
    remainder = type(E)(side, side, [ball if isinstance(E, arb_mat) else acb(ball, ball)] * side**2)
    return V * (one - E / 2 + remainder), logs


def _require_positive(matrix: Any, name: str) -> None:
    """Pay for the radii first, by Gershgorin's theorem, since elimination would magnify them."""
    middle = matrix.mid()
    middle = (middle + adjoint(middle)) / 2
    require_positive(middle - diagonal(_row_sums(matrix - middle)), name)


def _row_sums(matrix: Any) -> list[Any]:
    """Bound each row's sum of magnitudes, by its product with every vector of signs at once."""
    signs = arb_mat(matrix.ncols(), 1, [arb(0, 1)] * matrix.ncols())
    return [(abs(ball.real) + abs(ball.imag)).upper() for ball in (matrix * signs).entries()]


def _weigh(overlaps: Any, Y: Any) -> Any:
    """Multiply the block (r, r') of `overlaps` by Y[r, r']."""
    if Y.nrows() == 1:
        return overlaps * Y[0, 0]
    levels, weights = overlaps.nrows() // Y.nrows(), Y.tolist()
    kind = arb_mat if isinstance(overlaps, arb_mat) and isinstance(Y, arb_mat) else acb_mat
    return kind(
        [
            [entry * weights[i // levels][j // levels] for j, entry in enumerate(row)]
            for i, row in enumerate(overlaps.tolist())
        ]
    )
