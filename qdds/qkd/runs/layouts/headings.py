"""The words that head a table's columns and label its rows, as people write them."""

import re
import unicodedata
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from qdds.formats.tables.units import Unit, split_unit
from qdds.qkd.devices.tolerances import NAMES

STATES = ("H", "V", "D", "A")
OUTCOMES = (*STATES, "none", "cross_clicks", "double_clicks")
MEASURES = ("sent", "detections", "rate", "gain", "errors", "qber", "double_clicks")
"""What may be given for one basis, as z_errors is."""

_HEADINGS = {
    "alice": "alice alicestate state sent statesent sentstate prepared preparedstate input "
    "zustand état estado stato состояние 态 状態",
    "bob": "bob boboutcome outcome received result bobresult measured detector output "
    "ergebnis résultat resultado risultato результат 结果 結果",
    "symbol": "symbol symbols symbole símbolo символ 符号 記号",
    "count": "count counts events anzahl nombre cuentas conteo conteggi contagem aantal "
    "количество отсчёты 计数 カウント",
    "intensity": "intensity intensities pulseintensity mu μ meanphoton meanphotons",
    "intensity_a": "intensitya intensityalice aliceintensity mua μa mualice μalice alicemu aliceμ",
    "intensity_b": "intensityb intensitybob bobintensity mub μb mubob μbob bobmu bobμ",
    "probability": "probability probabilities prob p pk pmu pμ probmu probμ muprob muprobability "
    "probabilitymu intensityprobability intensityprob probabilityintensity pintensity "
    "sendingprobability sendprobability selectionprobability wahrscheinlichkeit probabilité "
    "probabilidad probabilità probabilidade kans prawdopodobieństwo вероятность 概率 確率 확률",
    "basis": "basis base bases baza базис 基 基矢 基底 기저",
    "sent": "sent nsent pulses npulses pulsessent sentpulses signalssent sentsignals emitted "
    "transmitted rounds trials gesendet pulse envoyés envoyées émis impulsions enviados pulsos "
    "inviati impulsi verzonden отправлено 发送 发送数 送信 送信数",
    "detections": "detections detection detected detects det ndet ndetected n clicks count counts "
    "coincidences siftedkey siftedkeylength siftedkeybits detectioncounts detectionevents "
    "sifted siftedbits siftedcounts sifteddetections received events detektionen detektiert "
    "klicks détectés détectées detecciones detectados rivelazioni rilevati conteggi deteções "
    "detecções detecties отсчёты срабатывания 探测 探测数 计数 検出 検出数",
    "errors": "errors error err errs nerr nerrors m wrong biterrors errorcount errorcounts fehler "
    "erreurs errores errori erros fouten błędy ошибки 错误 错误数 误码数 誤り 誤り数 エラー",
    "rate": "rate rates countrate countrates countsrate detectionrate detectionsrate clickrate "
    "siftedrate siftedkeyrate siftedbitrate zählrate",
    "gain": "gain gains q gainq gainperpulse 增益",
    "qber": "qber qbers ber e errorrate errorrates errorsrate biterrorrate quantumbiterrorrate "
    "errorratio errorprobability fehlerrate fehlerquote tauxderreur tasaerror 误码率 誤り率",
    "cross_clicks": "crossclicks crossclick crosscounts cross ncross bothbases clicksbothbases",
    "double_clicks": "doubleclicks doubleclick doublecounts doubles double ndouble doppelklicks",
    "slot": "slot slots slotindex slotid",
    "block": "slot slots slotindex slotid "
    "block blocks blockid blockindex blocknr batch bloc bloque blocco bloco blok блок "
    "块 ブロック",
    "p_z": "pz probz zprob probabilityz zprobability pza pzalice alicepz",
    "p_z_bob": "pzbob pzb bobpz pbobz pbz qzbob probzbob bobprobz bobzprobability",
    "p_key": "pkey keyprobability probabilitykey",
    "p_x": "px pxa pxalice alicepx",
    "p_x_bob": "pxbob pxb bobpx",
    "receiver": "receiver receivertype bobreceiver receiverbob basischoice bobbasischoice",
    "source": "source sourcetype lightsource",
    "lossless": "lossless",
    "loss": "loss channelloss",
    "duration": "duration runduration blockduration runtime acquisitiontime integrationtime "
    "measurementtime accumulationtime collectiontime sessiontime dauer messzeit durée duración",
    "clock_rate": "clockrate clock clockfrequency repetitionrate reprate repetitionfrequency "
    "pulserate pulserepetitionrate sourcerate taktrate",
    "signals": "signals nsignals runlength ntotal ntot",
    "leaked_bits": "leakedbits leaked leak leakbits leakec ecleak bitsleaked disclosedbits "
    "λec lambdaec leakage ecleakage errorcorrectionleak errorcorrectionleakage",
    "intensity_tolerance": "intensitytolerance intensitytolerances mutolerance μtolerance",
    "intensity_offset": "intensityoffset intensityoffsets muoffset μoffset",
    "efficiency_ratio": "efficiencyratio detectorefficiencyratio detectionefficiencyratio",
    "dark_count_spread": "darkcountspread darkcountsspread",
    "angle_tolerance": "angletolerance angletolerancerad angletoleranceradians angletolerancemrad "
    "angletolerancedeg angletolerancedegrees",
    "infidelity": "infidelity stateinfidelity sourceinfidelity",
    "total": "total totals subtotal grandtotal overall mean average sum all σ summe gesamt somme "
    "suma totale somma totaal итого всего сумма 合计 总计 合計",
}
_LABELS = {
    "H": "h z0 0z horizontal",
    "V": "v z1 1z vertical",
    "D": "d x0 0x + plus diagonal",
    "A": "a x1 1x - minus antidiagonal",
    "none": "none noclick noclicks nodetection undetected vacuum vac lost loss ∅ "
    "keine kein aucun ninguno nessuno",
    "cross_clicks": "crossclicks crossclick cross bothbases",
    "double_clicks": "doubleclicks doubleclick double doubles",
}
_BASES = {"z": "z zz z/z hv h/v rectilinear", "x": "x xx x/x da d/a +/- diagonal"}
_PAIRS = {"hv": "z", "da": "x"}
_FILLER = frozenset({"number", "num", "no", "of", "the", "in", "s", "total", "anzahl", "der", "de"})

_REMARK = re.compile(
    r"(\b(number|num|no|of|the|in|s|total|measured|observed|sifted|key|test|bits?|counts?|pulses"
    r"|photons?|integer|int|[abc1]|\d+ ?(°|deg))(?!\w)|[^\w/%°])*"
)
_INTENSITY = re.compile(
    r"\b(mu|nu|mpn|nbar|n (mean|avg)|(mean|avg) n|brightness|flux|(alpha|α) ?2)\d?\b|^mu(sig|dec)"
    r"|[μν](?![a-zα-ω])|intens|интенс|ενταση|natezen|siddet|强度|強度|光强|光子数|강도|세기"
    r"|(ph|f)oto[nc]\w*( \w+)? (per|pro|par|por|puls|num|zahl|moy|med)|photonenzahl|фотон"
    r"|(mean|av|mittl|moy|med)\w*( \w+)? (ph|f)oto"
)
_ABOUT = re.compile(
    r"\b(err\w*|std\w*|sd|sigma|δ|delta|uncert\w*|tol\w*|fluct\w*|index|idx|id|label|name|type"
    r"|class|ratio|rel|relative|p|prob\w*|db|dbm|[munpμ]w)\b"
)
_COUNTING = re.compile(
    r"click|klick|\bclics?\b|detect(?!or|eur)|detekti|\bcount(s|ed|rates?)?\b|counts|\berr|error"
    r"|fehler|qber|\bgains?\b|coincid|sifted|\bwrong|\bcorrect\b|discard|\bdoubles?\b|\bevents\b"
    r"|accidental|^(raw|net)$"
    r"|ошиб|отсчет|计数|错误|误码|探测数|検出数|誤り"
)
_APPARATUS = re.compile(r"\b(eff\w*|window|gate|temp\w*|correction|wavelength|bias|voltage)\b")
_OPTICS = re.compile(r"(?i)modulat|monitor|extinction|stabil|drift|noise|pump")
_TOLERANCE = re.compile(
    r"^(?!.*temp).*\btol(erances?)?\b|fidelity|\beff\w* (ratio|mismatch)|dark.* spread"
    r"|intensity (offset|uncertaint|fluctuation)"
)
_TOLERANCES = [name.replace("_", " ") for name in NAMES]
_BOBS_CHOICE = re.compile(
    r"\bbob( \w+){0,2} (p ?[zx]|bas[ie]s)\b|\bp ?[zx] (b|bob)\b|split\w* ratio"
)

_PARTIES = ("a", "alice", "b", "bob")
_GLUED = re.compile(r"^(mu|μ|nu|ν|intensity)(a|b|alice|bob)$")

_NARROWER = (
    ("qber", {"errors", "qber"}),
    ("qber", {"errors", "rate"}),
    ("rate", {"detections", "rate"}),
    ("gain", {"detections", "gain"}),
)
"""What a heading means if it has both of these names."""

_LEVELS = {
    "signal": "signal signals sig s mu μ u mu1 μ1 mus μs musignal μsignal señal 信号 信号态",
    "decoy": "decoy decoy1 weak weakdecoy dec d nu ν v nu1 ν1 mu2 μ2 mud μd mudecoy μdecoy 诱骗态",
    "decoy2": "decoy2 nu2 ν2",
    "vacuum": "vacuum vac vacuumdecoy omega ω w o mu3 μ3 muvac muvacuum μvacuum vakuum vide 真空态",
}
LEVELS = tuple(_LEVELS)
"""The names of intensities, from the strongest down."""


class Heading(NamedTuple):
    """What a heading says."""

    meanings: tuple[str, ...]
    """The columns that it can stand for. `sent`, for one, depends on the layout."""
    unit: Unit
    unknown: str
    """Words in brackets that are not understood, and so may be a unit."""


def _folded(text: str) -> str:
    """Return text without case or accents. A micro sign becomes the letter mu."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _index(vocabulary: dict[str, str]) -> dict[str, list[str]]:
    meanings: dict[str, list[str]] = {}
    for meaning, spellings in vocabulary.items():
        for spelling in _folded(spellings).split():
            meanings.setdefault(spelling, []).append(meaning)
    return meanings


_MEANINGS, _OUTCOME_OF, _BASIS_OF = _index(_HEADINGS), _index(_LABELS), _index(_BASES)
_LEVEL_OF = _index(_LEVELS)


def _words(heading: str) -> list[str]:
    spelt = re.sub(r"[<⟨]n[>⟩]|n[\u0304\u0305]", " nbar ", heading)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|\\(mathrm|text|rm)", " ", spelt)
    return re.findall(r"[^\W_]+", _folded(spaced))


def _label(cell: str) -> str:
    words = re.sub(r"\(.*?\)|\[.*?\]|'s\b", "", _folded(cell))
    return re.sub(r"[\s_|>⟩*:']|(?<=\w)-(?=\w)", "", words)


@lru_cache(maxsize=256)
def outcome(cell: str) -> str | None:
    """Return which of `OUTCOMES` a cell names, if any."""
    return _OUTCOME_OF.get(_label(cell).removeprefix("bob"), [None])[0]


@lru_cache(maxsize=256)
def basis(cell: str) -> str | None:
    """Return "z" or "x", if a cell names a basis."""
    return _BASIS_OF.get(re.sub("basis|base", "", _label(cell)), [None])[0]


@lru_cache(maxsize=4096)
def level(cell: str) -> str:
    """Return which of `LEVELS` a cell names, or else its own words."""
    words = [word for word in _words(cell.partition("(")[0]) if word not in ("state", "pulse")]
    name = "".join(word for word in words if word not in ("intensity", "states", "pulses"))
    return _LEVEL_OF.get(name, [name])[0]


@lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    """Return what a heading, or the name in a title row, says."""
    bare, unit = split_unit(text)
    # A symbol after the words, as in "errors m_X", is a second name like one in brackets.
    parts = [part.strip() for part in re.split(r"[()\[\]]| (?=[^\W_]_\S+$)", bare) if part.strip()]
    # A party's name may stand over the states.
    if len(parts) > 1 and outcome(parts[1]) and {"alice", "bob"} & {*_exact(_words(parts[0]))[1]}:
        bare, parts = bare.partition("(")[2].replace(")", "", 1), parts[1:]
    side, kinds = _exact(_words(bare))
    unknown = ""
    if not kinds:
        side, kinds, unknown = _combined(parts)
    # The unit says whether "error rate" is a share, or a number in each second.
    changes = {"share": {"errors": "qber"}, "rate": {"qber": "errors", "detections": "rate"}}
    kinds = [changes.get(unit.kind, {}).get(kind, kind) for kind in kinds]
    if side:
        kinds = [f"{side}_{kind}" for kind in kinds if kind in MEASURES]
    elif unit.kind == "rate" and "rate" in kinds:
        kinds.append("count")
    if (named := outcome(bare)) and named not in kinds:
        if not kinds:
            others = (part for part in parts[1:] if outcome(part) != named and not basis(part))
            unknown = next((part for part in others if not _is_remark(part)), "")
        kinds.append(named)
    return Heading(tuple(kinds), unit, unknown)


def meanings(text: str) -> tuple[str, ...]:
    """Return the columns that a heading can stand for."""
    return heading(text).meanings


def _exact(words: list[str]) -> tuple[str, list[str]]:
    """Return the basis that words name, if any, and what else they mean."""
    kept = [_PAIRS.get(word, word) for word in words if word not in _FILLER]
    for compact in ("".join(words), "".join(kept)):
        if compact in _MEANINGS:
            return "", _MEANINGS[compact]
    compact = re.sub("bas(is|e)|基", "", compact)
    if _MEANINGS.get(compact) in (["p_z"], ["p_z_bob"]):
        return "", _MEANINGS[compact]
    sides = [word for word in kept if word in ("z", "x")]
    if len(sides) == 1:
        compact = sides[0] + "".join(word for word in kept if word not in (*sides, "basis"))
    patterns = ("(?P<side>[zx])\\1?(?P<rest>.+?)", "(?P<rest>.+?)(?P<side>[zx])\\2?")
    for pattern in (*patterns, "(?P<side>)(?P<rest>[qe])"):
        if match := re.fullmatch(f"{pattern}(k|mu|μ)?", compact):
            kinds = [kind for kind in _MEANINGS.get(match["rest"], ()) if kind in MEASURES]
            if kinds:
                return match["side"], kinds
    return "", []


def _combined(parts: list[str]) -> tuple[str, list[str], str]:
    """Read a heading whose brackets hold the basis, a second name or a remark."""
    side, kinds, unknown = "", list[str](), ""
    for at, part in enumerate(parts):
        own_side, own = (basis(part), []) if basis(part) else _exact(_words(part))
        if own_side and side not in ("", own_side):
            return "", [], ""
        side = own_side or side
        both = [kind for kind in kinds if kind in own]
        if narrower := [kind for kind, pair in _NARROWER if pair <= {*kinds, *own}]:
            kinds = narrower[:1]
        elif both or (own and not kinds):
            kinds = both or own
        elif "count" in kinds and {"errors", "sent"} & {*own}:
            kinds = own
        elif not (own_side and not own) and not _is_remark(part):
            if not at:
                return "", [], ""
            unknown = part
    return side, kinds, unknown


def _is_remark(part: str) -> bool:
    return bool(_REMARK.fullmatch(_folded(part)))


def _spaced(text: str) -> str:
    return unicodedata.normalize("NFC", " ".join(_words(text)))


@lru_cache(maxsize=4096)
def is_intensity(text: str) -> bool:
    """Tell whether a heading names the intensity itself, and not its index, error or power."""
    spaced = _spaced(text)
    return bool(_INTENSITY.search(spaced)) and not (_ABOUT.search(spaced) or is_counting(text))


@lru_cache(maxsize=4096)
def names_intensity(text: str) -> bool:
    """Tell whether a title's name is that of an intensity. A lone letter has too many uses."""
    if level(text) in LEVELS and len(text) > text.isascii():
        return True
    return is_intensity(text) and not _OPTICS.search(text)


@lru_cache(maxsize=256)
def is_photon_number(text: str) -> bool:
    """Tell whether the brackets in an intensity's heading leave it a mean photon number."""
    parts = re.split(r"[()\[\]]", split_unit(text)[0])[1:]
    return all(
        _is_remark(re.sub(r"(?i)(/| per )pulse|nominal|mean|alice|bob$(?<!at bob)", "", part))
        or level(part) in LEVELS
        or (is_intensity(part) and "/" not in part)
        for part in parts
    )


@lru_cache(maxsize=256)
def is_counting(text: str) -> bool:
    """Tell whether a heading speaks of clicks or errors, and not of the apparatus."""
    spaced = _spaced(text)
    kinds = {name.removeprefix("z_").removeprefix("x_") for name in meanings(text)}
    known = len(spaced) > 1 and kinds & {"detections", "errors", "qber", "gain", "cross_clicks"}
    return bool(known or _COUNTING.search(spaced)) and not _APPARATUS.search(spaced)


@lru_cache(maxsize=256)
def is_tolerance(text: str) -> bool:
    """Tell whether a name speaks of how far the source or the detectors may be off."""
    spaced = _spaced(text)
    return bool(_TOLERANCE.search(spaced) or get_close_matches(spaced, _TOLERANCES, 1, 0.85))


@lru_cache(maxsize=256)
def is_bobs_choice(text: str) -> bool:
    """Tell whether a name speaks of how Bob chooses his basis."""
    return bool(_BOBS_CHOICE.search(_spaced(text)))


def party(text: str) -> tuple[str, list[str]]:
    """Return "a" or "b" if a name speaks of just that party, and the name's other words."""
    words = [part for word in _words(text) for part in _GLUED.sub(r"\1 \2", word).split()]
    found = {word[0] for word in words if word in _PARTIES}
    return found.pop() if len(found) == 1 else "", [w for w in words if w not in _PARTIES]


def may_be_length(text: str) -> bool:
    """Tell whether a title's name may be that of the number of signals."""
    return "sent" in meanings(text) or bool(re.fullmatch(r"\$?N\$?", text))


@lru_cache(maxsize=256)
def endings(text: str) -> set[str]:
    """Return what the last words of a name mean, as those of "nominal p_z" do."""
    words = _words(split_unit(text)[0].partition("(")[0])
    return {kind for count in (1, 2, 3) for kind in _MEANINGS.get("".join(words[-count:]), ())}
