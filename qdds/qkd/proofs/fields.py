"""The fields that each object of a certificate may have, as the specification lists them.

Any other is refused. The proofs would pass over it, and a reader might take it for proved: a
`length` in a plan's claim, or a tolerance in the wrong place.
"""

from typing import Any, NamedTuple

from qdds.qkd.proofs import files
from qdds.qkd.proofs.files import Malformed
from qdds.qkd.proofs.limits import IDEAL


class Kind(NamedTuple):
    """A kind of JSON object. A field that holds objects, in lists or not, has their kind."""

    name: str
    fields: dict[str, "Kind | None"]
    marks: dict[str, str]
    """A field is one number or object, unless marked as a list (*), text ($), or free (?)."""

    def extended(self, name: str, plain: str = "", **nested: "Kind") -> "Kind":
        """Return a kind with further fields."""
        more = _kind(name, plain, **nested)
        return Kind(name, self.fields | more.fields, self.marks | more.marks)

    def wanted(self, name: str, value: Any) -> str:
        """Return the type that a field must have, if `value` is not of it."""
        mark, one = self.marks.get(name), "an object" if self.fields[name] else "a number"
        wanted = {"*": "a list", "$": "a string"}.get(mark or "", one)
        return "" if mark == "?" or isinstance(value, _TYPES[wanted]) else wanted


_TYPES: dict[str, Any] = {
    "a number": int | float,
    "a string": str,
    "a list": list | tuple,
    "an object": dict,
}


def _kind(name: str, plain: str = "", /, **nested: Kind) -> Kind:
    """`plain` lists the fields that hold no objects, and any others that need a mark."""
    marks = {word.rstrip("*$?"): word[-1] for word in plain.split() if word[-1] in "*$?"}
    return Kind(name, {word.rstrip("*$?"): None for word in plain.split()} | nested, marks)


_MATRIX, _REAL = _kind("matrix", "re* im*"), _kind("real matrix", "re*")
_RATE = _kind("rate claim", "entropy rate")
_RUN_SIZE = "alpha signals secrecy correctness leak"

_SOURCE = _kind("source", "intensities* probabilities* photon_cutoff distributions*")
_LASER = _SOURCE.extended("laser", bob=_SOURCE)
_EXPERIMENT = _kind(
    "experiment",
    "flip stray idle* announcements* limits* laser? settings? detectors?",
    alice=_kind(
        "alice",
        "probabilities* states* empty* povm*",
        states=_MATRIX,
        empty=_MATRIX,
        povm=_MATRIX,
        marginal=_MATRIX,
    ),
    bob=_kind("bob", "choices* probabilities* results povm* states*", povm=_MATRIX, states=_MATRIX),
    announcements=_kind(
        "announcement", "labels$ key_values*", key_values=_kind("key value", "alice* bob*")
    ),
    laser=_LASER,
    limits=_MATRIX,
    symbols=_kind("symbols", "names* test_fraction tested* keyed*"),
    settings=_kind("settings", "receiver$ p_z p_z_bob source$"),
    detectors=_kind("detectors", "receiver$ p_z_bob hides*"),
    tolerances=_kind("tolerances", " ".join(IDEAL) + " intensity_tolerance? intensity_offset?"),
    twin_field=_kind(
        "twin_field", "key_intensities* p_key decoys* probabilities* photons photon_cutoff"
    ),
)
_PLAN = _kind("plan", f"{_RUN_SIZE} scores* frequencies*", experiment=_EXPERIMENT)
_SCORES = _kind("proof of scores", "prices* corners* Y* L* M*", Y=_MATRIX, L=_MATRIX, M=_MATRIX)

_OPERATORS = _kind(
    "operator problem",
    "dimension radius weight leak blocks* constraints* deviations*",
    blocks=_kind("block", "keys* kraus*", kraus=_MATRIX),
    constraints=_kind("constraint", "low high", operator=_MATRIX),
    deviations=(_EQUALITY := _kind("equality", "value", operator=_MATRIX)),
)
_TANGENT = _kind("operator proof", "y* t L* M*", L=_MATRIX, M=_MATRIX)
_YIELDS = _TANGENT.extended("proof with yields", "yields*")
_SPECTRUM = _kind("spectrum", "logs*", vectors=_MATRIX)

_RUN_CLAIM = _kind("run claim", "length? epsilon")
_OUTCOMES = _kind("CHSH symbols", "win? lose? key?")
_CHSH = _kind(
    "CHSH plan",
    f"{_RUN_SIZE} test_fraction flip test_outputs$",
    scores=_OUTCOMES,
    frequencies=_OUTCOMES,
)
_CHSH_PROOF = _kind("CHSH proof", "r")
_LINK = _kind(
    "link",
    "points levels amplitude transmittance thermal_photons detector_efficiency electronic_noise "
    "postselection edges*",
)
_PSK = _kind("PSK plan", f"{_RUN_SIZE} test_fraction scores*", link=_LINK)
_PSK_PROOF = _kind(
    "PSK proof", "sigma* floor y* T*", A=_REAL, T=_kind("PSK block", "values*", vectors=_REAL)
)

PARTS = {
    files.PLAN: (_RATE, _PLAN, _SCORES),
    files.LENGTH: (
        _kind("length claim", "length? lengths* epsilon"),
        _kind(
            "length problem",
            "tables* runs* one_key?",
            tables=_kind("table", "grid_point? derived_from?", plan=_PLAN),
            runs=_kind("run", "block? table counts* leaked_bits? dropped?"),
            one_key=_kind("one_key", "of$ leaked_bits?"),
        ),
        _kind("length proof", "tables*", tables=_SCORES),
    ),
    files.SLOTS: (
        _RATE,
        _kind("slot problem", "slots*", slots=_kind("slot", "signals plan?", plan=_PLAN)),
        _kind("slot proof", "slots*", slots=_SCORES),
    ),
    files.LIMIT: (
        _RATE,
        _kind("experiment problem", "low* high* weight leak", experiment=_EXPERIMENT),
        _SCORES.extended("experiment proof", "scores* offset"),
    ),
    files.OPERATORS: (_RATE, _OPERATORS, _TANGENT),
    files.DECOY: (
        _RATE,
        _OPERATORS.extended(
            "decoy problem",
            "events*",
            laser=_LASER,
            events=_kind("event", "constraint share gains*"),
        ),
        _YIELDS,
    ),
    files.TWIN_FIELD: (
        _RATE,
        _OPERATORS.extended(
            "twin-field problem",
            "intensity photons yields* gains*",
            laser=_kind("test laser", "intensities* photon_cutoff"),
        ),
        _YIELDS,
    ),
    files.CYCLIC: (
        _RATE,
        _kind(
            "constellation problem",
            "leak keys* overlaps* marginal* constraints* moments*",
            keys=_MATRIX,
            overlaps=_MATRIX,
            marginal=_MATRIX,
            constraints=_EQUALITY,
            moments=_kind("moments", "probability first_low first_high second_high"),
        ),
        _kind(
            "constellation proof",
            "y* centre norm Y* kept* keys*",
            Y=_MATRIX,
            kept=_SPECTRUM,
            keys=_SPECTRUM,
        ),
    ),
    files.BELL: (
        _RATE,
        _kind(
            "Bell problem",
            "shape* flip leak constraints*",
            constraints=_kind("Bell constraint", "terms* low high"),
        ),
        _kind("Bell proof", "words* nodes*", nodes=_kind("node", "y* z* L*")),
    ),
    files.CHSH_PLAN: (_RATE, _CHSH, _CHSH_PROOF),
    files.CHSH_LENGTH: (
        _RUN_CLAIM,
        _kind("CHSH run", "leaked_bits?", plan=_CHSH, counts=_OUTCOMES),
        _CHSH_PROOF,
    ),
    files.PSK_PLAN: (_RATE, _PSK, _PSK_PROOF),
    files.PSK_LENGTH: (_RUN_CLAIM, _kind("PSK run", "counts* leaked_bits?", plan=_PSK), _PSK_PROOF),
}
"""The kinds of each format's claim, problem and proof."""


def kind_of(form: files.Format) -> Kind:
    """Return the kind of a whole file."""
    claim, problem, proof = PARTS[form]
    plain = "format$ version problem_sha256$ notes?"
    return _kind("certificate", plain, claim=claim, problem=problem, proof=proof)


def require_known(value: Any, kind: Kind) -> None:
    """Refuse a field that an object of this kind, or one within it, may not have."""
    if isinstance(value, list | tuple):
        for item in value:
            require_known(item, kind)
    elif isinstance(value, dict):
        for name, item in value.items():
            if name not in kind.fields:
                raise Malformed(f"{name!r:.40} is no field of the {kind.name}")
            if nested := kind.fields[name]:
                require_known(item, nested)


def require_apart(entry: dict[str, Any], *groups: set[str]) -> None:
    """Refuse an object that has fields of two of these groups, which are alternatives."""
    if len(found := [min(own) for group in groups if (own := group & entry.keys())]) > 1:
        raise Malformed(f"{found[0]} and {found[1]} exclude each other")
