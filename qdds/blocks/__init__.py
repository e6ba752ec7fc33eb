"""Constraint families. Each block puts the rows `A x + b` in a convex set."""

from qdds.blocks.entropy_difference import EntropyDifference
from qdds.blocks.gpc import GPC
from qdds.blocks.hb import HB
from qdds.blocks.lp import EQ, LP
from qdds.blocks.mn import MN
from qdds.blocks.perspective import OperatorPerspective, TracePerspective
from qdds.blocks.qc import QC
from qdds.blocks.qe import QE
from qdds.blocks.qre import QRE
from qdds.blocks.re import RE
from qdds.blocks.renyi import Renyi
from qdds.blocks.renyi_trace import RenyiTrace
from qdds.blocks.sdp import SDP
from qdds.blocks.socp import SOCP
from qdds.blocks.socpr import SOCPR
from qdds.blocks.td import TD

__all__ = [
    "EQ",
    "GPC",
    "HB",
    "LP",
    "QE",
    "QRE",
    "SDP",
    "EntropyDifference",
    "MN",
    "OperatorPerspective",
    "QC",
    "RE",
    "Renyi",
    "RenyiTrace",
    "SOCP",
    "SOCPR",
    "TD",
    "TracePerspective",
]
