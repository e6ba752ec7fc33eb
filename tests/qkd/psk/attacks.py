"""Explicit attacks on a PSK link, weighed in the Fock basis with operators found by quadrature.

An attack is `kets[x]`, the state of Bob's mode (rows) and Eve (columns) if Alice sends x.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import linalg, special

from qdds.qkd.cv.ring_prices import Gibbs, Prices
from qdds.qkd.cv.ring_search import Tangent

SIZE = 64
PHOTONS = np.arange(SIZE)


def coherent(points, size=SIZE):
    points, n = np.asarray(points, complex)[..., None], np.arange(size)
    return np.exp(-(abs(points) ** 2) / 2 - special.gammaln(n + 1) / 2) * points**n


def sent(link):
    return link.amplitude * np.exp(2j * np.pi * np.arange(link.points) / link.points)


def displaced(link):
    lowering = np.diag(np.sqrt(np.arange(1, 3 * SIZE)), 1)
    centre = link.amplitude * math.sqrt(link.transmittance)
    return linalg.expm(centre * (lowering.T - lowering))[:SIZE]


def region(centre, radii, angles):
    """∫ |y⟩⟨y| d²y/π over a piece of a ring."""
    (r, dr), (t, dt) = (
        (low + (high - low) * (x + 1) / 2, w * (high - low) / 2)
        for (low, high), (x, w) in zip(
            (radii, angles), map(special.roots_legendre, (60, 140)), strict=True
        )
    )
    kets = coherent((centre + np.outer(r, np.exp(1j * t))).ravel())
    return (kets.T * np.outer(r * dr, dt).ravel()) @ kets.conj() / np.pi


def before_loss(operator, kept):
    total = np.zeros_like(operator)
    for lost in range(SIZE):
        left = PHOTONS[: SIZE - lost]
        roots = np.sqrt(special.comb(left + lost, lost) * kept**left * (1 - kept) ** lost)
        total[lost:, lost:] += operator[: len(left), : len(left)] * np.outer(roots, roots)
    return total


@cache
def operators(plan):
    """Bob's operators for key value 0, and for the rings about point 0."""
    link, (efficiency, noise, disc) = plan.link, plan.link.detector
    kept, half = efficiency / (1 + noise), np.pi / link.points
    centre = link.amplitude * math.sqrt(link.transmittance * kept)
    radii = np.sqrt(plan.edges)
    rings = [region(centre, own, (0, 2 * np.pi)) for own in zip(radii, radii[1:], strict=False)]
    rings.append(np.eye(SIZE) - sum(rings))
    key = region(0, (disc / math.sqrt(1 + noise), 13), (-half, half))
    return before_loss(key, kept), np.array([before_loss(ring, kept) for ring in rings])


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(1e-300)[..., None, :] ** exponent) @ vectors.conj().swapaxes(
        -1, -2
    )


def eve_given_key(plan, kets):
    """Eve's part of each key value's state, on the support of their sum."""
    turns = np.exp(-2j * np.pi * np.outer(np.arange(len(kets)), PHOTONS) / len(kets))
    turned = turns[:, None, :, None] * kets
    states = (turned.conj().swapaxes(2, 3) @ operators(plan)[0] @ turned).mean(axis=1)
    values, vectors = np.linalg.eigh(states.sum(axis=0))
    vectors = vectors[:, values > 1e-13]
    return vectors.conj().T @ states @ vectors


def entropy(plan, kets):
    """H(Z|E), in bits."""
    states = eve_given_key(plan, kets)
    joint, eve = (
        special.entr(np.linalg.eigvalsh(X).clip(0)).sum() for X in (states, states.sum(0))
    )
    return (joint - eve) / math.log(2)


def excess(plan, kets):
    """(Σ 2^(βs) w − 1)/β. Any σ bounds the key's weight from above; this is near the best."""
    alpha, beta, gamma = plan.alpha, 1 - 1 / plan.alpha, plan.test_fraction
    states = eve_given_key(plan, kets)
    passed = np.trace(sigma := states.sum(axis=0)).real
    for _ in range(3):
        sigma = sigma / np.trace(sigma).real
        half, back = power(sigma, -beta / 2), power(sigma, (alpha - 1) / 2)
        raised = power(half @ states @ half, alpha).sum(axis=0)
        sigma = power(back @ raised @ back, 1 / alpha)
    weight = np.trace(raised).real ** (1 / alpha) + 1 - passed
    turns = np.exp(-2j * np.pi * np.outer(np.arange(len(kets)), PHOTONS) / len(kets))
    turned = turns[:, :, None] * kets
    bob = (turned @ turned.conj().swapaxes(1, 2)).mean(axis=0)
    rings = np.einsum("jmn,nm->j", operators(plan)[1], bob).real
    return (2 ** (beta * plan.bits) @ np.r_[gamma * rings, (1 - gamma) * weight] - 1) / beta


def isometric(link, kets):
    """The nearest kets whose overlaps are those of Alice's states, so that a channel gives them."""
    source = coherent(sent(link))
    U, _, Vh = np.linalg.svd(source.conj().T @ kets.reshape(len(kets), -1), full_matrices=False)
    return (source @ U @ Vh).reshape(kets.shape)


def gaussian(link, noise):
    """A loss and an amplifier, whose other two modes Eve keeps."""
    passed, idlers = link.transmittance / (1 + noise), 10
    lost = coherent(sent(link) * math.sqrt(1 - passed), 14)
    kets = np.zeros((link.points, SIZE, idlers), complex)
    for added in range(idlers):
        n = PHOTONS[: SIZE - added]
        gains = special.comb(n + added, added) * noise**added / (1 + noise) ** (n + added + 1)
        kets[:, added:, added] = coherent(sent(link) * math.sqrt(passed), len(n)) * np.sqrt(gains)
    return compact(link, np.einsum("xbi,xl->xbil", kets, lost).reshape(link.points, SIZE, -1))


def compact(link, kets):
    """Keep only the states of Eve's that matter."""
    _, values, Vh = np.linalg.svd(kets.reshape(-1, kets.shape[2]), full_matrices=False)
    return isometric(link, kets @ Vh[values > 1e-6].conj().T)


def best_reply(plan, levels):
    """Climb the sum on more levels than the plan has. Only `excess` judges the result."""
    link, gamma, beta = replace(plan.link, levels=levels), plan.test_fraction, 1 - 1 / plan.alpha
    *gains, key = np.expm1(beta * math.log(2) * plan.bits) / beta
    prices = Prices(link)
    rings = np.tensordot(gains, prices.operators[: len(gains)], 1)
    rings *= gamma / (1 - gamma) / (1 + beta * key)
    prices.operators, prices.outside = prices.operators[len(gains) :], np.zeros(link.points)
    prices.expected, prices.count = np.zeros(0), 0
    values, vectors = np.linalg.eigh(link.gaussian_attack())
    state, y = Gibbs(np.log(values.clip(1e-6)), vectors, -99), np.zeros(link.points)
    for _ in range(40):
        exponent = state.matrices(state.logs.clip(-30)) - Tangent(link, state, beta).entropy - rings
        y, state = prices.best(exponent, -1e9, 1, 1, y)

    blocks = displaced(link)[:, : levels + 1] @ (state.vectors * np.exp(state.logs / 2)[:, None])
    x = np.arange(link.points)
    phases = np.exp(2j * np.pi * x[:, None, None] * (PHOTONS - x[:, None]) / link.points)
    return compact(link, np.einsum("xkm,kme->xmke", phases, blocks).reshape(link.points, SIZE, -1))
