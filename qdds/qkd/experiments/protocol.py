"""`Protocol`: the builder of a user's own experiments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qdds.arrays import Array, as_array
from qdds.errors import InputError
from qdds.qkd.devices.measurements import as_list
from qdds.qkd.devices.sources import Source, as_source
from qdds.qkd.devices.tolerances import IDEAL, Tolerances
from qdds.qkd.experiments.description import Description
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.settings import USUAL_F, inefficiency, switch, whole
from qdds.quantum.operators import TOLERANCE


class Protocol(Description):
    """What Alice and Bob do: prepare or measure, announce, sift, and map outcomes to key.

    Parameters
    ----------
    states, probabilities
        The kets or density matrices that Alice sends, and how often (by default, equally). The
        source fixes her marginal, and every problem gets that constraint.
    side_channel
        For each state, a ket or density matrix that leaves with it, for Eve and not for Bob.
    alice, marginal
        In place of `states`: Alice's POVM, and her reduced state if Eve cannot change it. For an
        untrusted relay, `marginal` may also cover the first factor of Bob's system. With an
        untrusted source of pairs, `alice` may be what `devices.flag_states` gives.
    bob
        Bob's POVM, with the probabilities of his bases, and every outcome; or what
        `devices.bb84_receiver`, `devices.flag_states` or `devices.Relay` gives.
    alice_announces, bob_announces
        The public label of each state or outcome. The default is None for all: no announcement.
        The party that speaks second may have a function of its index and of the other's label.
    keep
        The pairs (Alice's label, Bob's label) that make key, or a function of the two that tells.
        By default, they keep the rounds with equal labels.
    key
        The key value of each of Alice's states or outcomes; or a function of its index and of the
        two labels.
    key_from
        "bob" for reverse reconciliation, where `key` maps Bob's outcomes.
    bob_chooses
        If Bob chooses among measurements at random, the label of the one that each outcome belongs
        to. Eve then cannot steer that choice, even in pulses of which she knows everything.
    flip
        Noisy pre-processing: the probability with which the key's owner flips each bit, in secret.
    constraints
        What the devices guarantee in every round, whatever Eve does. Each is `(operator, value)`
        or `(operator, low, high)`, on Bob's system or on Alice's and his.

    Attributes
    ----------
    kraus, key_projectors
        The map G and the pinching Z, as `KeyRateProblem` takes them.

    Examples
    --------
    >>> import numpy as np, qdds
    >>> kets = np.array([[1, 0], [0, 1], [0.5**0.5, 0.5**0.5], [0.5**0.5, -(0.5**0.5)]])
    >>> bb84 = qdds.Protocol(
    ...     states=kets, bob=[np.outer(ket, ket) / 2 for ket in kets],
    ...     alice_announces="ZZXX", bob_announces="ZZXX", key=[0, 1, 0, 1],
    ... )
    >>> round(qdds.key_rate(bb84.problem(bb84.statistics(channel=[np.eye(2)]))).rate, 5)
    0.5
    """

    def leak(self, table: Any, f: float = 1.0) -> float:
        """Return f Σ_c Pr(c) H(key | the other party's outcome, c), in bits a signal."""
        return self.correction_cost(self._tables(table, "table", None)[0], f)

    def problem(
        self,
        table: Any,
        f: float = 1.0,
        *,
        decoy: Source | Sequence[Source] | None = None,
        yields: Any = None,
        joint: bool | None = None,
        tolerances: Tolerances = IDEAL,
        key_intensities: Sequence[int] | None = None,
    ) -> Experiment:
        """Return the key-rate problem for the joint probabilities `table[x, y]`.

        Parameters
        ----------
        table
            From `statistics`, or from a model of one's own. With `decoy`, one for each intensity,
            or with a relay for each pair of them.
        f
            The cost of error correction, as a multiple of the Shannon limit.
        decoy
            The source is a `Decoy` or a `devices.PhotonSource`, and the protocol describes its
            single photons. With a relay both senders have that source, or give a pair of them.
        yields
            The single photons' own table, if it is known exactly. Only they then earn key, and
            empty pulses do not.
        joint
            For two senders: whether the decoy analysis is one programme with the entropy, in place
            of a bound for each event. That is tighter and slower. For one sender it always is.
        tolerances
            A `qdds.Tolerances`: how far the devices may be from their description.
        key_intensities
            The places of the intensities that make key in a plan, if the others are only tests.
        """
        source, exact = self._source(decoy), yields is not None
        tables = self._tables(table, "table", source)
        asked = joint is not None and switch(joint, "joint")
        if (asked or exact) and source is None:
            raise InputError(f"{'joint' if asked else 'yields'} applies only with decoy")
        if asked and exact:
            raise InputError("give one of yields and joint at most")
        if exact and source and source.differs_by_state:
            raise InputError("yields needs intensities that all states share")
        single = self._tables(yields, "yields", None)[0] if exact else None
        keyed = _as_keyed(key_intensities, source)
        return Experiment(
            self,
            tables,
            inefficiency(f),
            source,
            key_intensities=keyed,
            yields=single,
            joint=asked,
            tolerances=tolerances,
        )

    def problem_from_counts(
        self,
        counts: Any,
        f: float = USUAL_F,
        *,
        epsilon: float = 1e-10,
        decoy: Source | Sequence[Source] | None = None,
        tolerances: Tolerances = IDEAL,
    ) -> Experiment:
        """Return the key-rate problem for the measured `counts[x, y]`, with undetected rounds.

        Its rate is the asymptotic one, at confidence 1 − `epsilon`, and `plan_key` plans a run like
        it. The leak is bounded from the same intervals as the entropy. With `decoy`, give a table
        of counts for each intensity.
        """
        source = self._source(decoy)
        shaped = self._shaped(counts, "counts", source)
        return Experiment.from_counts(self, shaped, f, epsilon, source, tolerances=tolerances)

    def _source(self, decoy: Any) -> Source | None:
        """Check that `decoy` describes the light of the senders."""
        if decoy is None:
            return None
        source = as_source(decoy, 2 if self.relay else 1)
        if self.marginal is None:
            raise InputError("decoy analysis needs a source: give states or marginal")
        if len(self.marginal) > self.alice.shape[1] and not self.relay:
            raise InputError(
                "decoy analysis covers one laser, but marginal covers two senders; give Alice's "
                "states, and Bob's as a qdds.devices.Relay"
            )
        if source.intensities.shape[1:] not in ((), self.shape[:1]):
            raise InputError(f"intensities needs a column for each of {self.shape[0]} states")
        return source

    def _tables(self, value: Any, name: str, source: Source | None) -> Array:
        """Check a table of joint probabilities, or one for each intensity, and return a stack."""
        tables = self._shaped(value, name, source)
        totals = tables.sum(axis=(1, 2))
        if np.abs(totals - 1).max() > TOLERANCE:
            raise InputError(
                f"{name} must hold joint probabilities p(x, y) that sum to 1, but they sum to "
                f"{(totals if source else totals[0]).tolist()}; for measured counts, use "
                "problem_from_counts"
            )
        return tables

    def _shaped(self, value: Any, name: str, source: Source | None) -> Array:
        array, senders = as_array(value, name), source.shape if source else ()
        if array.shape != (shape := senders + self.shape):
            axes = ("", "intensity, ", "Alice's intensity, Bob's intensity, ")[len(senders)]
            axes += "Alice's outcome, Bob's outcome"
            raise InputError(f"{name} must have shape {shape} ({axes}), but has {array.shape}")
        if array.dtype.kind == "c" or array.min() < -1e-15:
            raise InputError(f"{name} must be real and not negative")
        return np.maximum(array, 0).reshape(-1, *self.shape)


def _as_keyed(places: Any, source: Source | None) -> list[int] | None:
    if places is None:
        return None
    if source is None or len(source.shape) > 1:
        raise InputError("key_intensities applies only with decoy, and one sender")
    name, last = "key_intensities", source.shape[0] - 1
    if 0 not in (keyed := sorted({whole(k, name, 0, last) for k in as_list(places, name)})):
        raise InputError("key_intensities must include 0: the first intensity always makes key")
    return keyed
