"""What a column's name, or a key in a preamble, says: the quantity, its unit and the sweep it belongs to."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from pvlab.io._units import Unit, parse_unit
from pvlab.io._vocabulary import (
    ASIDE,
    CONDITIONS,
    CURRENT,
    DENSITY,
    DEVICE,
    ID,
    KNOWN,
    LIMIT,
    MEASURED,
    NEUTRAL,
    OTHER,
    SECOND_BEST,
    SUMMARY,
    TIME,
    VOLTAGE,
    WHOLE,
    word_set,
)


class Name(NamedTuple):
    """A name, understood.

    `role` is voltage, current, density, irradiance, temperature, area, cells, time, id, compliance,
    i_sc, v_oc, summary (other results of a sweep), other (known and of no use) or "" (unknown).
    Among names of one role, the highest `rank` wins. `tag` is the rest of the name, such as "b_rev".
    """

    text: str
    role: str = ""
    unit: Unit | None = None
    rank: int = 0
    tag: str = ""
    odd_unit: bool = False
    conditions: tuple[tuple[str, float], ...] = ()
    alternative: tuple[str, int] | tuple[()] = ()  # role and rank without a word such as "ref" or "sc"
    result: str = ""  # i_sc, v_oc, p_mp or power, where it plainly names that: a reading can be held to it


_CELLS = re.compile(
    r"(?:(?:number|num|no|nr|n) (?:of )?)?(?:cells? (?:in )?series|series cells|cells)|ns|n s|ncells?"
    r"|zellen in (?:serie|reihe)|(?:cellules|celulas|celdas) en serie"
)
# Parts that are written without a space: "Stromdichte", "currentmA", "Vmeas", "Jdark", "Umpp".
_STEMS = re.compile(
    r"(voltage(?!m)|spannung|current|strom(?:starke)?|density|dichte|temperatur[ea]?|flache|电压|电流|電圧|電流|密度|温度)",
    re.I,
)
_GLUED = re.compile(
    r"\b([vuij])(meas|mess|set|dark|light|fwd|fw|for|forward|rev|rv|reverse|bwd|pv|out|load|cell|mod|module"
    r"|opc|corr|korr|stc|raw|fit|bias|app|src|sense|soll|ist|dut|ref|panel|solar|dc|photo|tot|ext|term|mpp?|max|oc|sc|f|r|m)(?![^\W_\d])",
    re.I,
)
_WITNESSES = {
    "i_sc": re.compile(r"[ij] sc|(?:[ij] )?short circuit(?: current)?(?: density)?(?: [ij] sc)?"),
    "v_oc": re.compile(r"[vu] oc|(?:[vu] )?open circuit(?: voltage)?(?: [vu] oc)?"),
    "p_mp": re.compile(r"p ?(?:mpp?|max)|(?:max|maximum|peak) power(?: p ?(?:mpp?|max))?"),
    "power": re.compile(
        r"(?:p|power|watts|leistung|puissance|potencia)(?: density)?(?: \d+)?|p ?(?:opc|pv|out)"
    ),
}
_SERIAL = re.compile(r"\d{2,}[-/]\d{2,}")  # of a sensor, as in "007-2020 temperature"
_BRACKETS = re.compile(r"[(\[{]([^()\[\]]*)[)\]}]")
_ODD_UNIT = re.compile(r"a\.\s?u|arb|[av]\s*/|[?\ufffd]|^\W*\w?[av]\d?\W*$", re.I)
_FACTOR = re.compile(r"(?<![\w.])(?:10\s*(?:\^|\*\*|[-−]\d\W*[av]\b)|1?e[-+]\d|1e\d)|(?:\bx|[×*])\s*10", re.I)
_STATED = re.compile(
    r"(?<![a-z\d.])(-?\d+(?:\.\d+)?)[ _]?([mk]?W[/_ ]?c?m\^?-?2|(?:% ?)?suns?|°C|degC)(?![a-z])", re.I
)


def _plain(text: str) -> str:
    """Without accents, and with full-width and raised characters as ordinary ones."""
    text = unicodedata.normalize("NFKD", text.replace("Â", "").replace("º", "°").replace("⁰C", "°C"))
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u0309]", "", text))


def _take_unit(text: str) -> tuple[str, Unit | None, bool]:
    """The name without its unit, the unit, and whether it was marked as one by brackets or a slash."""
    for match in reversed(list(_BRACKETS.finditer(text))):
        if unit := parse_unit(match[1]):
            return f"{text[: match.start()]} {text[match.end() :]}", unit, True
    spans = [match.span() for match in re.finditer(r"[^\s_/,:()\[\]]+", text)]
    for length in range(min(len(spans), 4), 0, -1):
        for first in range(len(spans) - length, -1, -1):
            start, end = spans[first][0], spans[first + length - 1][1]
            last = first + length == len(spans)
            if not last and (first == 0 or end - start == 1):
                continue
            unit = parse_unit(text[start:end])
            # "V_A" and "a_m2" are no units, and neither are "Voc" and "Ns".
            if unit and text[start:end].lower() not in ("oc", "ns", "min", "pv"):
                marked = (
                    text[:start].rstrip().endswith(("/", " in")) or end - start > 1 or unit.kind == "other"
                )
                return f"{text[:start].removesuffix(' in ')} {text[end:]}", unit, marked
    return text, None, False


def _tokens(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_|\bvs\b.*", " ", text)
    text = re.sub(r"\bE eff\b", "Eeff", text)
    return re.findall(r"[^\W\d]+|\d+(?:\.\d+)?", _GLUED.sub(r"\1 \2", text))


def _electric(words: set[str], unit: Unit | None) -> tuple[str, int]:
    """Role and rank of a voltage or a current. One known only by its unit ranks lower."""
    named = ["density"] if words & DENSITY and (words & CURRENT or "j" in words) else []
    named += ["current"] * bool(words & CURRENT) + ["voltage"] * bool(words & VOLTAGE)
    if unit:
        if unit.kind not in ("voltage", "current", "density"):
            return "", 0
        if unit.kind == "density" and named == ["voltage"]:  # A sample's name, such as "V2O5".
            named = []
        if named and ("voltage" in named) != (unit.kind == "voltage") and len(named) == 1:
            return "other", 0  # Such as a current that is logged as the voltage over a shunt.
        role, rank = unit.kind, 4 if named or not words or (words, unit.kind) == ({"e"}, "voltage") else 0
    elif named and not ("voltage" in named and len(named) > 1):
        role, rank = named[0], 4
    else:
        return ("voltage", 0) if words == {"e"} else ("", 0)
    # A current of the "control" or the "target" belongs to a sample of that name.
    second = SECOND_BEST | {"control", "target"} if role == "voltage" else SECOND_BEST
    return role, rank - 2 * bool(words & second and not words & MEASURED) + bool(words & WHOLE)


def _condition(words: set[str], unit: Unit | None) -> tuple[str, int]:
    words = {word for word in words if not word.isdigit()}
    if "cell" in words and words & CONDITIONS["irradiance"][0]:  # A reference cell is there to measure it.
        words -= {"ref", "reference", "cell"}
    if unit and unit.kind == "irradiance" and len(words) > 1:  # Without a unit, its number may follow.
        words -= {"sensor", "sim", "simulator"}
    for role, (names, others) in CONDITIONS.items():
        if unit and unit.kind != role:
            continue
        if words & names and words <= names | others | NEUTRAL:
            return role, 1 + bool(words & (DEVICE | {"tc", "tcell"})) + 2 * bool(
                words & {"active", "aperture", "mask", "masked"}
            )
        if unit and (
            words & {"incident", "input"} or words <= NEUTRAL | word_set("a e eff eeff eraw light pin")
        ):
            return role, 0
    return "", 0


def _role(tokens: list[str], unit: Unit | None) -> tuple[str, int]:
    words = set(re.sub(r"(?<=\d) min\b", "", " ".join(tokens)).split())  # Minutes, not a minimum.
    electric, rank = _electric(words, unit)
    if _CELLS.fullmatch(" ".join(tokens)):
        return "cells", 0
    if words & LIMIT and electric in ("current", "density", "") and not words & {"low", "lower"}:
        return "compliance", 0
    if (condition := _condition(words, unit))[0]:
        return condition
    if words & (SUMMARY - {"rs"} if electric else SUMMARY):  # "J_RS" is a reverse scan.
        if "sc" in words or {"short", "circuit"} <= words:
            return "i_sc", 0
        return ("v_oc" if "oc" in words else "summary"), 0
    if electric:
        light = words & CONDITIONS["irradiance"][0]
        sensor = (rank <= 0 and light) or ("sensor" in words and (rank <= 0 or light or "light" in words))
        aside = electric != "density" and (sensor or words & ASIDE)
        return ("other", 0) if aside or words & OTHER or "circuit" in words else (electric, rank)
    if words & TIME and words <= TIME | NEUTRAL | word_set("start report local utc and s ms unix"):
        return "time", 0
    if unit and unit.kind == "irradiance" and words == {"power", "density"}:
        return "irradiance", -1
    # A single letter says nothing in a sample's name, such as "P3HT".
    telling = words if len(tokens) < 3 else {word for word in words if len(word) > 1}
    if unit or telling & KNOWN:
        return ("time" if words == {"t"} and unit and unit.kind == "time" else "other"), 0
    numbering = word_set("no nr num number n iv jv")
    return ("id" if words & ID and ("id" in words or words <= ID | numbering) else ""), 0


def beside_points(name: Name) -> Name:
    """The name of a column that holds no points. There, a bare E is no potential but the irradiance."""
    return name._replace(role="irradiance") if name.text == "E" else name


@lru_cache(maxsize=16384)
def understand(text: str) -> Name:
    """Read a name such as ``<I>/mA``, ``Spannung [V]`` or ``J_rev (mA cm-2)``."""
    plain = _STEMS.sub(r" \1 ", _plain(text[:200]))
    stated = [(parse_unit(match[2]), float(match[1])) for match in _STATED.finditer(plain)]
    conditions = tuple((unit.kind, unit.convert(value)) for unit, value in stated if unit)
    suffix = [match[0] for match in _STATED.finditer(plain)]
    plain = _STATED.sub(" ", plain).strip().replace("%", " % ")
    plain = re.sub(r"(?i)\b([ij])\([vu]\)", r"\1", plain)  # I(V) is a function, not a current in volts.
    plain = re.sub(r"\b([VUIJ])(?=[mu][AV](?![a-z]))", r"\1 ", plain)  # "ImA"
    plain = re.sub(r"(?i)\bi\(v(\w+)\)|\bv(\w*)#branch", r"I \1\2", plain)  # SPICE: through a source
    if corner := re.fullmatch(
        r"(.*[)\]]) ?[/\\] ?[^\W\d].*[)\]]", plain
    ):  # "U [V]/Age [h]": down, then across
        plain = corner[1] if understand(corner[1]).role == "voltage" else plain
    rest, unit, marked = _take_unit(plain)
    if unit and not marked and rest.strip():
        # A bare last letter is a unit only where it fits: "I_A", but not "V_a" or "Pixel C".
        words = {token.lower() for token in _tokens(rest)}
        expected = _electric(words, None)[0] or _condition(words, None)[0]
        if unit.kind != expected and (expected or unit.kind not in ("voltage", "time")):
            rest, unit = plain, None
    tokens = _tokens(rest)
    role, rank = _role([token.lower() for token in tokens], unit)
    if not tokens and unit and unit.kind not in ("voltage", "current", "density") and not marked:
        role, unit = "", None  # A column called "C" or "F".
    common = VOLTAGE | CURRENT | DENSITY | MEASURED | {"e", "de"}
    tag = ("_" if "_" in text else " ").join(
        [token for token in tokens if token.lower() not in common] + suffix
    )
    odd = unit is None and any(_ODD_UNIT.search(inner) for inner in _BRACKETS.findall(plain))
    if _FACTOR.search(plain):
        unit, odd = None, True
    if role in ("voltage", "current", "density") and MEASURED & {token.lower() for token in tokens}:
        rank += 1
    others = [token.lower() for token in tokens if token.lower() not in ASIDE]
    aside = _role(others, unit) if role == "other" and len(others) < len(tokens) else ()
    if role == "temperature" and _SERIAL.search(plain):
        role = "other"
    said = " ".join(token for token in others if token not in MEASURED) if len(others) == len(tokens) else ""
    witness = next((name for name, pattern in _WITNESSES.items() if pattern.fullmatch(said)), "")
    if role == "i_sc":
        aside = _electric(set(others), unit)
    return Name(text, role, unit, rank, tag, odd, conditions, aside, witness)
