"""Built-in protocols. Each function returns a problem for `qdds.key_rate`.

Rates are in bits a signal sent, and angles in radians. The command line takes its options and
their help from these functions' signatures and docstrings.
"""

from qdds.qkd.protocols.active_decoy_bb84 import active_decoy_bb84
from qdds.qkd.protocols.b92 import b92
from qdds.qkd.protocols.bb84 import bb84
from qdds.qkd.protocols.bb84_lossy import bb84_lossy
from qdds.qkd.protocols.bb84_mismatch import bb84_mismatch
from qdds.qkd.protocols.bbm92 import bbm92
from qdds.qkd.protocols.decoy_bb84 import decoy_bb84
from qdds.qkd.protocols.decoy_mdi_bb84 import decoy_mdi_bb84
from qdds.qkd.protocols.decoy_three_state import decoy_three_state
from qdds.qkd.protocols.di_chsh import di_chsh
from qdds.qkd.protocols.di_table import di_table
from qdds.qkd.protocols.dmcv import dmcv
from qdds.qkd.protocols.dmcv_no_cutoff import dmcv_no_cutoff
from qdds.qkd.protocols.flag_state_bb84 import flag_state_bb84
from qdds.qkd.protocols.mdi_bb84 import mdi_bb84
from qdds.qkd.protocols.mub import mub
from qdds.qkd.protocols.overlap import overlap
from qdds.qkd.protocols.rfi import rfi
from qdds.qkd.protocols.sarg04 import sarg04
from qdds.qkd.protocols.six_state import six_state
from qdds.qkd.protocols.three_state import three_state
from qdds.qkd.protocols.trojan_bb84 import trojan_bb84
from qdds.qkd.protocols.twin_field import twin_field

__all__ = [
    "active_decoy_bb84",
    "b92",
    "bb84",
    "bb84_lossy",
    "bb84_mismatch",
    "bbm92",
    "decoy_bb84",
    "decoy_mdi_bb84",
    "decoy_three_state",
    "di_chsh",
    "di_table",
    "dmcv",
    "dmcv_no_cutoff",
    "flag_state_bb84",
    "mdi_bb84",
    "mub",
    "overlap",
    "rfi",
    "sarg04",
    "six_state",
    "three_state",
    "trojan_bb84",
    "twin_field",
]
