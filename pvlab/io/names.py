"""What a column's name, or a key in a preamble, says: the quantity, its unit and the sweep it belongs to."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from pvlab.io._units import Unit, parse_unit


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
    aside: tuple[str, int] | tuple[()] = ()  # role and rank, were it not for a word such as "ref" or "sc"
    witness: str = ""  # i_sc, v_oc, p_mp or power, where it plainly names that: a reading can be held to it


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_VOLTAGE = _words("v u voltage volt volts voltaje voltagem spannung tension tensione tensao spanning ewe")
_VOLTAGE |= _words("potential potencial potentiel bias ecell 电压 電圧 電壓 전압 напряжение napiecie")
_CURRENT = _words("i current curr amp amps ampere amperes amperage strom stromstarke courant corriente")
_CURRENT |= _words("corrente stroom intensidad intensite 电流 電流 전류 ток prad")
_DENSITY = _words("j density dens dichte densite densidad densita 密度")
_MEASURED = _words("meas measured measure measurement mess gemessen sense sensed actual readback ist raw")
_SECOND_BEST = _words(
    "set setpoint source sourced src programmed prog applied commanded soll "
    "corr corrected korr stc translated fit fitted model sim simulated calc smooth smoothed filtered abs "
    "rec recombination gen generation inner displacement available true"
)
_WHOLE = _words(
    "tot total ext external term terminal outer"
)  # as against its parts, or a value inside the device
# These mark a monitor or a setting, which is never logged as a density; with one, they name a sample.
_ASIDE = _words("ref reference lamp led delay soak soaking rate speed")
_SUMMARY = _words("oc sc mp mpp max pmax pmp pmpp ff fill eff efficiency pce eta rs rsh isc jsc voc uoc")
_LIMIT = _words("compliance limit cmpl")
_OTHER = _LIMIT | _words(
    "power watts leistung puissance potencia resistance capacitance charge energy frequency wavelength "
    "eqe range min start stop end step monitor mon photodiode aux pyranometer "
    "std stdev stddev stderr sd err error sigma unc uncertainty noise residual delta log ln gain offset "
    "status flag index idx point points pt unit units digits wind humidity battery supply ece "
    "saturation gate coefficient coeff norm normalized normalised"
)
_ID = _words(
    "id curve sweep scan cycle run trace sample device dut pixel pix cell module string label name serial "
    "direction channel ch measurement test flash file filename kurve messung probe courbe curva repeat"
)
_TIME = _words(
    "time date timestamp timestamps datetime stamp zeit datum "
    "uhrzeit zeitstempel fecha hora heure temps epoch datenum"
)
_DEVICE = _words(
    "cell cells module mod device sample dut pv panel pixel junction zell zellen modul modulo celula 组件"
)
_NEUTRAL = _DEVICE | _MEASURED | _words("of the in at de do da du la del avg average mean value test solar")
# A condition: the words that name it, and the others that its name may hold. Any further word, as in
# "ambient temperature" or "reference cell area", makes it something else.
_CONDITIONS = {
    "temperature": (
        _words(
            "temperature temp temperatur temperatura tmp t tc tcell tcel tmod tmodul tmodule tm tpv tdut "
            "tpanel tback tbom tbs modt celltemp modtemp moduletemp paneltemp pvtemp backtemp tempmod 温度"
        ),
        _words("back backside backsheet bom surface rear chuck stage thermocouple rtd start"),
    ),
    "irradiance": (
        _words(
            "irradiance irradiation irrad irr irradiancia insolation illumination intensity g poa gpoa ee "
            "geff einstrahlung bestrahlungsstarke eclairement ensoleillement radiation radiacion suns sun "
            "gi gt gti ginc gtilt gmod epoa poay rad eeff irraggiamento irradianza pyr pyranometer 辐照度"
        ),
        _words(
            "light global eff effective incident plane inplane array tilt tilted e level power lamp number "
            "before sensor sim simulator"
        ),
    ),
    "area": (
        _words("area flache flaeche surface superficie size 面积"),
        _words("active aperture mask masked illuminated illum designated electrode total aktive activa"),
    ),
}
_KNOWN = _OTHER.union(
    _ASIDE - {"ref", "reference"}, _TIME, ("p", "r", "sensor"), *(names for names, _ in _CONDITIONS.values())
)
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
    named = ["density"] if words & _DENSITY and (words & _CURRENT or "j" in words) else []
    named += ["current"] * bool(words & _CURRENT) + ["voltage"] * bool(words & _VOLTAGE)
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
    second = _SECOND_BEST | {"control", "target"} if role == "voltage" else _SECOND_BEST
    return role, rank - 2 * bool(words & second and not words & _MEASURED) + bool(words & _WHOLE)


def _condition(words: set[str], unit: Unit | None) -> tuple[str, int]:
    words = {word for word in words if not word.isdigit()}
    if "cell" in words and words & _CONDITIONS["irradiance"][0]:  # A reference cell is there to measure it.
        words -= {"ref", "reference", "cell"}
    for role, (names, others) in _CONDITIONS.items():
        if unit and unit.kind != role:
            continue
        if words & names and words <= names | others | _NEUTRAL:
            return role, 1 + bool(words & (_DEVICE | {"tc", "tcell"})) + 2 * bool(
                words & {"active", "aperture", "mask", "masked"}
            )
        if unit and (
            words & {"incident", "input"} or words <= _NEUTRAL | _words("a e eff eeff eraw light pin")
        ):
            return role, 0
    return "", 0


def _role(tokens: list[str], unit: Unit | None) -> tuple[str, int]:
    words = set(re.sub(r"(?<=\d) min\b", "", " ".join(tokens)).split())  # Minutes, not a minimum.
    electric, rank = _electric(words, unit)
    if _CELLS.fullmatch(" ".join(tokens)):
        return "cells", 0
    if words & _LIMIT and electric in ("current", "density", "") and not words & {"low", "lower"}:
        return "compliance", 0
    if (condition := _condition(words, unit))[0]:
        return condition
    if words & (_SUMMARY - {"rs"} if electric else _SUMMARY):  # "J_RS" is a reverse scan.
        if "sc" in words or {"short", "circuit"} <= words:
            return "i_sc", 0
        return ("v_oc" if "oc" in words else "summary"), 0
    if electric:
        light = words & _CONDITIONS["irradiance"][0]
        sensor = (rank <= 0 and light) or ("sensor" in words and (rank <= 0 or light or "light" in words))
        aside = electric != "density" and (sensor or words & _ASIDE)
        return ("other", 0) if aside or words & _OTHER or "circuit" in words else (electric, rank)
    if words & _TIME and words <= _TIME | _NEUTRAL | _words("start report local utc and s ms unix"):
        return "time", 0
    if unit and unit.kind == "irradiance" and words == {"power", "density"}:
        return "irradiance", -1
    # A single letter says nothing in a sample's name, such as "P3HT".
    telling = words if len(tokens) < 3 else {word for word in words if len(word) > 1}
    if unit or telling & _KNOWN:
        return ("time" if words == {"t"} and unit and unit.kind == "time" else "other"), 0
    numbering = _words("no nr num number n iv jv")
    return ("id" if words & _ID and ("id" in words or words <= _ID | numbering) else ""), 0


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
    common = _VOLTAGE | _CURRENT | _DENSITY | _MEASURED | {"e", "de"}
    tag = ("_" if "_" in text else " ").join(
        [token for token in tokens if token.lower() not in common] + suffix
    )
    odd = unit is None and any(_ODD_UNIT.search(inner) for inner in _BRACKETS.findall(plain))
    if _FACTOR.search(plain):
        unit, odd = None, True
    if role in ("voltage", "current", "density") and _MEASURED & {token.lower() for token in tokens}:
        rank += 1
    others = [token.lower() for token in tokens if token.lower() not in _ASIDE]
    aside = _role(others, unit) if role == "other" and len(others) < len(tokens) else ()
    if role == "temperature" and _SERIAL.search(plain):
        role = "other"
    said = " ".join(token for token in others if token not in _MEASURED) if len(others) == len(tokens) else ""
    witness = next((name for name, pattern in _WITNESSES.items() if pattern.fullmatch(said)), "")
    if role == "i_sc":
        aside = _electric(set(others), unit)
    return Name(text, role, unit, rank, tag, odd, conditions, aside, witness)
