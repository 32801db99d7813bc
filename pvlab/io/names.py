"""The one parser of headings: what a column's name, or a key above a table, says.

`understand` takes a heading in four steps. It sets aside any condition that the heading states, such as
"600 W/m²", takes out the unit, and splits the rest into words. From these it then decides two things: the
column's *role* in a file of I-V curves, and the *quantity* that it holds in a table of key points.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from pvlab.io import _vocabulary as known
from pvlab.io._units import Unit, parse_unit
from pvlab.io._vocabulary import word_set


class Name(NamedTuple):
    """A heading, understood.

    Attributes
    ----------
    text : str
        The heading as the file has it.
    role : str
        What the column is to the reader of I-V curves: voltage, current, density, irradiance, temperature,
        area, cells, time, id, compliance, i_sc, v_oc, summary (another result of a sweep), other (known, and
        of no use) or "" (unknown).
    unit : Unit or None
        The unit that the heading states.
    rank : int
        Among the headings of one role, the highest rank wins.
    tag : str
        What tells this column's sweep from others, such as "b_rev" in "J_b_rev".
    odd_unit : bool
        The heading states a unit or a factor that is not understood, such as "a.u." or "x 10^-3".
    conditions : tuple of (str, float)
        The irradiance in W/m² or the temperature in °C that the heading states, as in "I at 600 W/m²".
    alternative : (str, int) or ()
        The role and rank that the heading has if a word such as "ref" or "sc" is only a sample's name.
    result : str
        "i_sc", "v_oc", "p_mp" or "power", if the heading names that as measured, so that a curve can be
        checked against it.
    quantity : str
        What the column holds in a matrix, a log or a datasheet, under the library's name: "v_mp", "beta_voc".
    qualifiers : frozenset of str
        The words beyond the plain name of that quantity, such as "front" in "Isc front".
    """

    text: str
    role: str = ""
    unit: Unit | None = None
    rank: int = 0
    tag: str = ""
    odd_unit: bool = False
    conditions: tuple[tuple[str, float], ...] = ()
    alternative: tuple[str, int] | tuple[()] = ()
    result: str = ""
    quantity: str = ""
    qualifiers: frozenset[str] = frozenset()


def _any_of(patterns: dict[str, str]) -> re.Pattern[str]:
    """Join patterns of whole words into one, in which a match's ``lastgroup`` is the key of its pattern."""
    return re.compile("|".join(rf"(?P<{name}>\b(?:{pattern})\b)" for name, pattern in patterns.items()))


BRACKETS = re.compile(r"[(\[{]([^()\[\]]*)[)\]}]")
_LONGEST_HEADING = 200  # Characters. Longer text is a sentence, on which the patterns would be slow.
_MOST_WORDS_IN_UNIT = 4  # As in "mA per sq cm"
_NAMED_RANK = 4  # Of a voltage or current that its heading names. One known by its unit alone has rank 0.
_ELECTRIC = ("voltage", "current", "density")
_CURVE_POINTS = word_set("i_sc v_oc i_mp v_mp")
_UNITLESS = word_set("cells_in_series label module EgRef dEgdT")  # Or always in the same unit
_RESULTS = {"i_sc": "i_sc", "j_sc": "i_sc", "v_oc": "v_oc", "p_mp": "p_mp"}
_CONDITIONS = {"irradiance": "irradiance", "temperature": "temperature", "cells": "cells_in_series"}

_QUANTITY, _AMBIGUOUS, _LETTER = _any_of(known.QUANTITIES), _any_of(known.AMBIGUOUS), _any_of(known.LETTERS)
_COEFFICIENT = re.compile(rf"\b{known.COEFFICIENT}\b")
_CELLS = re.compile(
    r"(?:(?:number|num|no|nr|n) (?:of )?)?(?:cells? (?:in )?series|series cells|cells)|ns|n s|ncells?"
    r"|zellen in (?:serie|reihe)|(?:cellules|celulas|celdas) en serie"
)
_POWER = re.compile(rf"(?:p|{'|'.join(known.POWER)})(?: density)?(?: \d+)?|p ?(?:opc|pv|out)")

# Words that are written together: "Stromdichte" and "currentmA"; "Vmeas" and "Umpp"; "TKIsc" and "Vmpref".
_STEMS = re.compile(
    r"(voltage(?!m)|spannung|current|strom(?:starke)?|density|dichte|temperatur[ea]?|flache|irradiance"
    r"|\btemp(?=c(?![a-z])|cell|mod|back)|poa(?=global)|电压|电流|電圧|電流|密度|温度)",
    re.I,
)
_SUBSCRIPTS = re.compile(
    r"\b([vuij])(meas|mess|set|dark|light|fwd|fw|for|forward|rev|rv|reverse|bwd|pv|out|load|cell|mod|module"
    r"|opc|corr|korr|stc|raw|fit|bias|app|src|sense|soll|ist|dut|ref|panel|solar|dc|photo|tot|ext|term"
    r"|mpp?|max|oc|sc|f|r|m)(?![^\W_\d])",
    re.I,
)
_AFFIXES = re.compile(
    r"\b(alpha|beta|gamma|[αβγδ]|mu|tc|tk)(?=[ivu]?(?:sc|oc|pm|mp)|(?:[ivr]|pdc)\b)|(?<=[cpxo])(?=ref|stc|req)"
)

_SENSOR_NUMBER = re.compile(r"\d{2,}[-/]\d{2,}")  # As in "007-2020 temperature"
_ODD_UNIT = re.compile(r"a\.\s?u|arb|[av]\s*/|[?\ufffd]|^\W*\w?[av]\d?\W*$", re.I)
_FACTOR = re.compile(r"(?<![\w.])(?:10\s*(?:\^|\*\*|[-−]\d\W*[av]\b)|1?e[-+]\d|1e\d)|(?:\bx|[×*])\s*10", re.I)
_STATED_CONDITION = re.compile(
    r"(?<![a-z\d.])(-?\d+(?:\.\d+)?)[ _]?([mk]?W[/_ ]?c?m\^?-?2|(?:% ?)?suns?|°C|degC)(?![a-z])", re.I
)


# From a heading to its unit and its words.


def _without_accents(text: str) -> str:
    """Return the text without accents, and with full-width and raised characters as ordinary ones."""
    text = unicodedata.normalize("NFKD", text.replace("Â", "").replace("º", "°").replace("⁰C", "°C"))
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u0309]", "", text))


def _in_usual_notation(text: str) -> str:
    """Rewrite the notations in which brackets or slashes do not mark a unit."""
    text = text.strip().replace("%", " % ")
    text = re.sub(r"(?i)\b([ij])\([vu]\)", r"\1", text)  # I(V) is a function, not a current in volts.
    text = re.sub(r"\b([VUIJ])(?=[mu][AV](?![a-z]))", r"\1 ", text)  # "ImA"
    text = re.sub(r"(?i)\bi\(v(\w+)\)|\bv(\w*)#branch", r"I \1\2", text)  # SPICE's current through a source
    # A table's corner cell, "U [V]/Age [h]", names first what runs down and then what runs across.
    corner = re.fullmatch(r"(.*[)\]]) ?[/\\] ?[^\W\d].*[)\]]", text)
    return corner[1] if corner and understand(corner[1]).role == "voltage" else text


def _tokens(text: str) -> list[str]:
    """Split a text into words and numbers, in their own case."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_|\bvs\b.*", " ", text)
    text = re.sub(r"\bE eff\b", "Eeff", text)
    return re.findall(r"[^\W\d]+|\d+(?:\.\d+)?", _SUBSCRIPTS.sub(r"\1 \2", text))


def _find_unit(text: str) -> tuple[str, Unit | None, bool]:
    """Return the text without its unit, the unit, and whether it is certainly meant as one.

    A unit in brackets is preferred, and then the longest and last run of words that spells one.
    """
    for match in reversed(list(BRACKETS.finditer(text))):
        if unit := parse_unit(match[1]):
            return f"{text[: match.start()]} {text[match.end() :]}", unit, True
    spans = [match.span() for match in re.finditer(r"[^\s_/,:()\[\]]+", text)]
    for length in range(min(len(spans), _MOST_WORDS_IN_UNIT), 0, -1):
        for first in range(len(spans) - length, -1, -1):
            start, end = spans[first][0], spans[first + length - 1][1]
            before, spelled, after = text[:start], text[start:end], text[end:]
            is_last = first + length == len(spans)
            is_symbol = not is_last and (first == 0 or len(spelled) == 1)  # The V of "V_A"
            is_subscript = spelled.lower() in ("oc", "ns", "min", "pv")  # Not °C, nanoseconds or picovolts
            is_sensor_number = spelled.startswith("1/") and understand(before).role == "temperature"
            if not (is_symbol or is_subscript or is_sensor_number) and (unit := parse_unit(spelled)):
                introduced = before.rstrip().endswith(("/", " in"))
                certain = introduced or len(spelled) > 1 or unit.kind in ("power", "percent")
                return f"{before.removesuffix(' in ')} {after}", unit, certain
    return text, None, False


def _split_unit(text: str) -> tuple[str, Unit | None]:
    """Return the text without its unit, and the unit."""
    rest, unit, certain = _find_unit(text)
    if unit is None or text.lower() == "n_s":  # The cells in series, not seconds
        return text, None
    if not certain:
        # A bare last letter is a unit only where it fits: in "I_A", but not in "V_a", "Pixel C" or "C".
        words = {token.lower() for token in _tokens(rest)}
        expected = _electric_role(words, None)[0] or _condition_role(words, None)[0]
        fitting = [expected] if expected else ["voltage", "time"] if words else _ELECTRIC
        return (rest, unit) if unit.kind in fitting else (text if words else "", None)
    # A row of units under the headings may state a condition's unit again: "T (°C) (°C)".
    shorter, again, _ = _find_unit(rest)
    return (shorter if again == unit and unit.kind in known.CONDITIONS and _tokens(shorter) else rest), unit


# The role of a column in a file of I-V curves.


def _electric_role(words: set[str], unit: Unit | None) -> tuple[str, int]:
    """Return the role and rank of a voltage, a current or a current density; no role for anything else."""
    names_current = bool(words & known.CURRENT)
    names_density = bool(words & known.DENSITY) and (names_current or "j" in words)
    # Beside a density's unit, a V belongs to a sample's name, such as "V2O5".
    in_sample_name = unit is not None and unit.kind == "density" and not (names_current or names_density)
    names_voltage = bool(words & known.VOLTAGE) and not in_sample_name
    named = ["density"] * names_density + ["current"] * names_current + ["voltage"] * names_voltage
    is_potential = words == {"e"}  # The electrochemists' symbol

    if unit is None:
        if not named or (names_voltage and len(named) > 1):
            return "voltage" if is_potential else "", 0
        role, is_named = named[0], True
    elif unit.kind not in _ELECTRIC:
        return "", 0
    elif len(named) == 1 and names_voltage != (unit.kind == "voltage"):
        return "other", 0  # Such as a current that is logged as the voltage over a shunt.
    else:
        role, is_named = unit.kind, bool(named) or not words or (is_potential and unit.kind == "voltage")

    # A current of the "control" or the "target" belongs to a sample of that name.
    second_best = known.SECOND_BEST | {"control", "target"} if role == "voltage" else known.SECOND_BEST
    is_second_best = bool(words & second_best) and not words & known.MEASURED
    return role, _NAMED_RANK * is_named - 2 * is_second_best + bool(words & known.TOTAL)


def _condition_role(words: set[str], unit: Unit | None) -> tuple[str, int]:
    """Return the role and rank of an irradiance, a temperature or an area; no role for anything else."""
    words = {word for word in words if not word.isdigit()}
    if "cell" in words and words & known.CONDITIONS["irradiance"][0]:  # A reference cell measures it.
        words -= {"ref", "reference", "cell"}
    if unit and unit.kind == "irradiance" and len(words) > 1:  # Without a unit, a serial number may follow.
        words -= {"sensor", "sim", "simulator"}
    of_device = bool(words & (known.DEVICE | {"tc", "tcell"}))
    # The illuminated area is the one that counts. An active area may reach under the mask.
    is_lit = bool(words & {"aperture", "mask", "masked", "illuminated", "illum", "designated"})
    unit_suffices = words & {"incident", "input"} or words <= known.NEUTRAL | known.BESIDE_A_UNIT
    for role, (names, allowed) in known.CONDITIONS.items():
        if unit and unit.kind != role:
            continue
        if words & names and words <= names | allowed | known.NEUTRAL:
            return role, 1 + of_device + (4 if is_lit else 2 * ("active" in words))
        if unit and unit_suffices:
            return role, 0
    return "", 0


def _is_of_another_device(words: set[str], role: str, rank: int) -> bool:
    """Return True for the voltage or current of a light sensor, a monitor cell or a lamp."""
    names_light = bool(words & known.CONDITIONS["irradiance"][0])
    if rank <= 0:
        of_sensor = names_light or "sensor" in words
    else:
        of_sensor = "sensor" in words and (names_light or "light" in words)
    return role != "density" and (of_sensor or bool(words & known.MONITOR))


def _remaining_role(tokens: list[str], words: set[str], unit: Unit | None) -> tuple[str, int]:
    """Return the role of a heading that names no point, condition or result of a curve."""
    kind = unit.kind if unit else ""
    names_time = words & known.TIME and words <= known.TIME | known.NEUTRAL | known.BESIDE_A_TIME
    if names_time or (words == {"t"} and kind == "time"):
        return "time", 0
    if kind == "irradiance" and words == {"power", "density"}:  # It may as well be the cell's output.
        return "irradiance", -1
    # A single letter says nothing in a sample's name, such as "P3HT".
    telling = words if len(tokens) < 3 else {word for word in words if len(word) > 1}
    if unit or telling & known.KNOWN:
        return "other", 0
    is_id = words & known.ID and ("id" in words or words <= known.ID | known.BESIDE_AN_ID)
    return "id" if is_id else "", 0


def _role(tokens: list[str], unit: Unit | None) -> tuple[str, int]:
    """Return the role and rank of a heading with these words, which are in lower case."""
    words = set(re.sub(r"(?<=\d) min\b", "", " ".join(tokens)).split())  # Minutes, not a minimum.
    electric, rank = _electric_role(words, unit)
    if _CELLS.fullmatch(" ".join(tokens)):
        return "cells", 0
    if words & known.LIMIT and electric in ("current", "density", "") and not words & {"low", "lower"}:
        return "compliance", 0
    if (condition := _condition_role(words, unit))[0]:
        return condition
    if words & (known.SUMMARY - {"rs"} if electric else known.SUMMARY):  # "J_RS" is a reverse scan.
        names_isc = "sc" in words or {"short", "circuit"} <= words
        return "i_sc" if names_isc else "v_oc" if "oc" in words else "summary", 0
    if not electric:
        return _remaining_role(tokens, words, unit)
    if _is_of_another_device(words, electric, rank) or words & known.NOT_OF_A_CURVE or "circuit" in words:
        return "other", 0
    return electric, rank


def _alternative(role: str, tokens: list[str], unit: Unit | None) -> tuple[str, int] | tuple[()]:
    """Return the role and rank that a heading has if its "sc" or "ref" is only the name of a sample."""
    others = [token for token in tokens if token not in known.MONITOR]
    if role == "i_sc":
        return _electric_role(set(others), unit)
    return _role(others, unit) if role == "other" and others != tokens else ()


# The quantity of a column in a table of key points.


def _quantity(tokens: list[str], unit: Unit | None) -> tuple[str, frozenset[str]]:
    """Return the key point or datasheet value that these words name, and the words that are left over."""
    said = _AFFIXES.sub(r"\1 ", " ".join(tokens))
    rest, coefficient_words = _COEFFICIENT.subn("", said)
    is_coefficient = coefficient_words > 0 or (unit is not None and unit.kind.endswith("/K"))
    if named := {match.lastgroup for match in _QUANTITY.finditer(rest)}:
        quantity, rest = next(name for name in known.QUANTITIES if name in named), _QUANTITY.sub("", rest)
    else:
        quantity = str(match.lastgroup) if (match := _AMBIGUOUS.search(rest)) else ""
    if is_coefficient and quantity != "dEgdT":
        if quantity in ("", "p_dc") and (letter := _LETTER.match(said)):  # pvlib has a gamma_pdc.
            quantity, rest = str(letter.lastgroup), said[letter.end() :]
        else:
            quantity = known.COEFFICIENT_OF.get(quantity, "")
    left = word_set(rest)
    is_ratio = len(named & _CURVE_POINTS) > 1  # "Imp/Isc"
    of_reference_cell = "cell" in left and left & {"ref", "reference"}
    if not quantity or is_ratio or of_reference_cell or left & known.DISQUALIFYING:
        return "", frozenset()
    return quantity, frozenset(word for word in left if unit is None or parse_unit(word) != unit)


def _with_quantity(name: Name, tokens: list[str]) -> Name:
    """Add the quantity and the result that a heading names. A key point is no column of a curve."""
    quantity, qualifiers = _quantity(tokens, name.unit)
    before_brackets = BRACKETS.split(name.text[:_LONGEST_HEADING])
    if not quantity and len(before_brackets) > 1 and understand(before_brackets[0]).quantity in _UNITLESS:
        quantity, qualifiers = understand(before_brackets[0]).quantity, frozenset(tokens)  # "Cells (pcs)"
    if name.role in _CONDITIONS:
        quantity = _CONDITIONS[name.role]
        qualifiers = qualifiers if name.role == "cells" else known.AMBIGUOUS_CONDITION.intersection(tokens)
    if _POWER.fullmatch(" ".join(token for token in tokens if token not in known.MEASURED)):
        name = name._replace(result="power")
    elif quantity in _RESULTS and qualifiers <= known.MEASURED:
        name = name._replace(result=_RESULTS[quantity])
    is_key_point = quantity in _CURVE_POINTS and not qualifiers and name.role in (*_ELECTRIC, "")
    is_coefficient = name.unit is not None and name.unit.kind.endswith("/K")
    if is_key_point or (is_coefficient and name.role in ("i_sc", "v_oc")):
        name = name._replace(role="summary", rank=0)
    if not quantity:
        return name
    # "Isc at 200 W/m²" yields to "Isc".
    return name._replace(quantity=quantity, qualifiers=qualifiers.union(dict(name.conditions)))


def beside_points(name: Name) -> Name:
    """Return the name of a column that holds no points. There, a bare E is the irradiance."""
    return name._replace(role="irradiance", quantity="irradiance") if name.text == "E" else name


@lru_cache(maxsize=16384)
def understand(text: str) -> Name:
    """Read a heading such as ``<I>/mA``, ``Spannung [V]``, ``J_rev (mA cm-2)`` or ``TC Voc (mV/K)``."""
    plain = _STEMS.sub(r" \1 ", _without_accents(text[:_LONGEST_HEADING]))
    stated = list(_STATED_CONDITION.finditer(plain))
    conditions = tuple((own.kind, own.convert(float(x[1]))) for x in stated if (own := parse_unit(x[2])))
    plain = _in_usual_notation(_STATED_CONDITION.sub(" ", plain))
    rest, unit = _split_unit(plain)
    tokens = _tokens(rest)
    words = [token.lower() for token in tokens]

    role, rank = _role(words, unit)
    if role in _ELECTRIC and known.MEASURED.intersection(words):
        rank += 1
    common = known.VOLTAGE | known.CURRENT | known.DENSITY | known.MEASURED | {"e", "de"}
    own_words = [token for token in tokens if token.lower() not in common] + [match[0] for match in stated]
    tag = ("_" if "_" in text else " ").join(own_words)
    odd_unit = unit is None and any(map(_ODD_UNIT.search, BRACKETS.findall(plain)))
    if _FACTOR.search(plain):
        unit, odd_unit = None, True
    alternative = _alternative(role, words, unit)
    if role == "temperature" and _SENSOR_NUMBER.search(plain):
        role = "other"
    name = Name(text, role, unit, rank, tag, odd_unit, conditions, alternative)
    return _with_quantity(name, words or _tokens(plain.lower()))  # "Vdc" is a unit and a name at once.
