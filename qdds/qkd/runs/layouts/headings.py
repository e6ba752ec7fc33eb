"""The words that head a table's columns and label its rows, as people write them."""

import re
import unicodedata
from functools import lru_cache

STATES = ("H", "V", "D", "A")
OUTCOMES = (*STATES, "none")

_HEADINGS = {
    "alice": "alice alicestate state sent statesent sentstate prepared preparedstate input "
    "zustand état estado stato состояние 态 状態",
    "bob": "bob boboutcome outcome received result bobresult measured detector output "
    "ergebnis résultat resultado risultato результат 结果 結果",
    "symbol": "symbol symbols symbole símbolo символ 符号 記号",
    "count": "count counts events anzahl nombre cuentas conteo conteggi contagem aantal "
    "количество отсчёты 计数 カウント",
    "intensity": "intensity intensities pulseintensity mu μ meanphoton meanphotons",
    "probability": "probability probabilities prob p pk pmu pμ probmu probμ muprob muprobability "
    "probabilitymu intensityprobability intensityprob probabilityintensity pintensity "
    "sendingprobability sendprobability selectionprobability wahrscheinlichkeit probabilité "
    "probabilidad probabilità probabilidade kans prawdopodobieństwo вероятность 概率 確率 확률",
    "basis": "basis base bases baza базис 基 基矢 基底 기저",
    "sent": "sent nsent pulses npulses pulsessent sentpulses signalssent sentsignals emitted "
    "transmitted rounds trials gesendet pulse envoyés envoyées émis impulsions enviados pulsos "
    "inviati impulsi verzonden отправлено 发送 发送数 送信 送信数",
    "detections": "detections detection detected detects det ndet ndetected n clicks count counts "
    "sifted siftedbits siftedcounts sifteddetections received events detektionen detektiert "
    "klicks détectés détectées detecciones detectados rivelazioni rilevati conteggi deteções "
    "detecções detecties отсчёты срабатывания 探测 探测数 计数 検出 検出数",
    "errors": "errors error err errs nerr nerrors m wrong biterrors errorcount errorcounts fehler "
    "erreurs errores errori erros fouten błędy ошибки 错误 错误数 误码数 誤り 誤り数 エラー",
    "block": "block blocks blockid blockindex blocknr batch bloc bloque blocco bloco blok блок "
    "块 ブロック",
    "p_z": "pz probz zprob probabilityz zprobability",
    "signals": "signals nsignals runlength ntotal ntot",
    "leaked_bits": "leakedbits leaked leak leakbits leakec ecleak bitsleaked disclosedbits",
    "total": "total totals sum all σ summe gesamt somme suma totale somma totaal итого всего "
    "сумма 合计 总计 合計",
}
_LABELS = {
    "H": "h z0 0z horizontal",
    "V": "v z1 1z vertical",
    "D": "d x0 0x + plus diagonal",
    "A": "a x1 1x - minus antidiagonal",
    "none": "none noclick noclicks nodetection undetected vacuum vac lost loss ∅ "
    "keine kein aucun ninguno nessuno",
}
_BASES = {"z": "z zz z/z hv h/v rectilinear", "x": "x xx x/x da d/a +/- diagonal"}
_FILLER = frozenset({"number", "num", "no", "of", "the", "in", "s", "total", "anzahl", "der", "de"})

_BRACKETS = re.compile(r"\((.*?)\)|\[(.*?)\]")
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
_UNIT = re.compile(
    r"%|‰|\d ?e[-+]?\d|10 ?\^|[x×*] ?10|000|/ ?(s|sec|min|h)\b|per (s|sec\w*|min\w*|cent)\b"
    r"|\b([kmg]?hz|[km]?cps|[km]?bps|dbm?|[munpμ]w|percent|ppm|a\.u|thousands?|millions?"
    r"|[km]?bytes?|[km]bits?)\b|[(\[][km]b?[)\]]"
)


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
def meanings(heading: str) -> tuple[str, ...]:
    """Return the columns that a heading can stand for. `sent`, for one, depends on the layout."""
    named = outcome(heading)
    outside = _words(_BRACKETS.sub(" ", heading))
    # Brackets may hold the basis, as in "errors (X)", or only a remark.
    found = _exact(_words(heading)) or _exact(outside)
    return (*found, named) if named else tuple(found)


def _exact(words: list[str]) -> list[str]:
    for compact in ("".join(words), "".join(word for word in words if word not in _FILLER)):
        if compact in _MEANINGS:
            return _MEANINGS[compact]
    compact = re.sub("bas(is|e)|基", "", compact)
    if compact in _HEADINGS["p_z"].split():
        return ["p_z"]
    for pattern in (r"(?P<basis>[zx])\1?(?P<rest>.+)", r"(?P<rest>.+?)(?P<basis>[zx])\2?(k|mu)?"):
        if match := re.fullmatch(pattern, compact):
            kinds = {"sent", "detections", "errors"}.intersection(_MEANINGS.get(match["rest"], ()))
            if kinds:
                return [f"{match['basis']}_{kind}" for kind in kinds]
    return []


@lru_cache(maxsize=4096)
def mentions_intensity(text: str) -> bool:
    """Tell whether a heading speaks of the light's intensity, in any words that we know."""
    spaced = " ".join(_words(text))
    return bool(_INTENSITY.search(unicodedata.normalize("NFC", spaced)))


def is_intensity(heading: str) -> bool:
    """Tell whether a heading names the intensity itself, and not its index, error or power."""
    return mentions_intensity(heading) and not _ABOUT.search(" ".join(_words(heading)))


def unit(heading: str) -> str | None:
    """Return the unit or factor in a heading, if its numbers can't be taken as they stand."""
    match = _UNIT.search(_folded(heading))
    return match[0] if match else None
