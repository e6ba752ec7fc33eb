"""Parts for a `Protocol` of one's own: flawed devices, an untrusted relay, and a simulated link."""

from qdds.qkd.devices.bb84 import BB84_STATES, bb84_receiver
from qdds.qkd.devices.bb84 import qubit_povm as bb84_povm
from qdds.qkd.devices.detectors import flag_states, threshold_detectors
from qdds.qkd.devices.photons import heralded_photons, quantum_dot_photons
from qdds.qkd.devices.signals import Relay, coherent_states, signals_from_gram
from qdds.qkd.devices.sources import PhotonSource
from qdds.qkd.experiments.link import Link

__all__ = [
    "BB84_STATES",
    "Link",
    "PhotonSource",
    "Relay",
    "bb84_povm",
    "bb84_receiver",
    "coherent_states",
    "flag_states",
    "heralded_photons",
    "quantum_dot_photons",
    "signals_from_gram",
    "threshold_detectors",
]


def __dir__() -> list[str]:
    return sorted(__all__)
