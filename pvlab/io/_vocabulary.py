"""The words by which files name their quantities, in lower case and without accents.

`pvlab.io.names` applies them for every reader, so a spelling that is added here works in all files.
"""


def word_set(text: str) -> frozenset[str]:
    """Return the words of a text."""
    return frozenset(text.split())


# The columns of an I-V curve.
VOLTAGE = word_set("v u voltage volt volts voltaje voltagem spannung tension tensione tensao spanning ewe")
VOLTAGE |= word_set("potential potencial potentiel bias ecell 电压 電圧 電壓 전압 напряжение napiecie")
CURRENT = word_set("i current curr amp amps ampere amperes amperage strom stromstarke courant corriente")
CURRENT |= word_set("corrente stroom intensidad intensite 电流 電流 전류 ток prad")
DENSITY = word_set("j density dens dichte densite densidad densita 密度")
# Of two columns for one quantity, the measured one wins over one that was set or calculated.
MEASURED = word_set("meas measured measure measurement mess gemessen sense sensed actual readback ist raw")
SECOND_BEST = word_set(
    "set setpoint source sourced src programmed prog applied commanded soll "
    "corr corrected korr stc translated fit fitted model sim simulated calc smooth smoothed filtered abs "
    "rec recombination gen generation inner displacement available true"
)
# A simulator's total or terminal value wins over its parts, and over a value inside the device.
TOTAL = word_set("tot total ext external term terminal outer")
# These mark a monitor cell or a setting. Neither is logged as a density, so there they name a sample.
MONITOR = word_set("ref reference lamp led delay soak soaking rate speed")
# Results of a whole sweep.
SUMMARY = word_set("oc sc mp mpp max pmax pmp pmpp ff fill eff efficiency pce eta rs rsh isc jsc voc uoc")
LIMIT = word_set("compliance limit cmpl")
POWER = word_set("power watts leistung puissance potencia")
# Quantities that pvlab does not read, and words that turn one that it reads into something else.
OTHER = LIMIT | word_set(
    "resistance capacitance charge energy frequency wavelength "
    "eqe range min start stop end step monitor mon photodiode aux pyranometer "
    "std stdev stddev stderr sd err error sigma unc uncertainty noise residual delta log ln gain offset "
    "status flag index idx points pt unit units digits wind humidity battery supply ece "
    "saturation gate norm normalized normalised"
)
NOT_OF_A_CURVE = OTHER | POWER | word_set("point coefficient coeff")
# A column that tells one sweep from the next.
ID = word_set(
    "id curve sweep scan cycle run trace sample device dut pixel pix cell module string label name serial "
    "direction channel ch measurement test flash file filename kurve messung probe courbe curva repeat"
)
TIME = word_set(
    "time date timestamp timestamps datetime stamp zeit datum "
    "uhrzeit zeitstempel fecha hora heure temps epoch datenum"
)
DEVICE = word_set(
    "cell cells module mod device sample dut pv panel pixel junction zell zellen modul modulo celula 组件"
)
# Words that leave the meaning of a condition as it is.
NEUTRAL = DEVICE | MEASURED | word_set("of the in at de do da du la del avg average mean value test solar")
# Words that name a condition only together with its unit, as in "E (W/m²)" and "A (cm²)".
BESIDE_A_UNIT = word_set("a e eff eeff eraw light pin")
BESIDE_A_TIME = word_set("start report local utc and s ms unix")
BESIDE_AN_ID = word_set("no nr num number n iv jv")
# A condition: the words that name it, and the others that its name may hold. Any further word, as in
# "ambient temperature" or "reference cell area", makes it something else.
CONDITIONS = {
    "temperature": (
        word_set(
            "temperature temp temperatur temperatura tmp t tc tcell tcel tmod tmodul tmodule tm tpv tdut "
            "tpanel tback tbom tbs modt celltemp modtemp moduletemp paneltemp pvtemp backtemp tempm 温度"
        ),
        word_set("back backside backsheet bom surface rear chuck stage thermocouple rtd start"),
    ),
    "irradiance": (
        word_set(
            "irradiance irradiation irrad irr irradiancia insolation illumination intensity g poa gpoa ee "
            "geff einstrahlung bestrahlungsstarke eclairement ensoleillement radiation radiacion suns sun "
            "gi gt gti ginc gtilt gmod epoa poay eeff irraggiamento irradianza pyr pyranometer 辐照度"
        ),
        word_set(
            "light global eff effective incident plane inplane array tilt tilted e level power lamp number "
            "before cmp"
        ),
    ),
    "area": (
        word_set("area flache flaeche surface superficie size 面积"),
        word_set("active aperture mask masked illuminated illum designated electrode total aktive activa"),
    ),
}
KNOWN = NOT_OF_A_CURVE.union(
    MONITOR - {"ref", "reference"}, TIME, ("p", "r", "sensor"), *(names for names, _ in CONDITIONS.values())
)

# The quantities of a table with one row a measurement or a module, under the library's names. Each pattern is
# looked for among a heading's words, which are joined by single spaces. Of several, the first here counts.
_PEAK = r"max\w* ?power( point)?|mpp|p ?(max|mpp?)|opt\w* operating|peak power"
_DC = "(dc|pv|array|string)"
QUANTITIES = {
    "j_sc": r"j ?sco?|j short ?circuit( current)?( density)?|(i )?short ?circuit( current)? density",
    "i_sc": r"i ?sco?|(i )?short ?circuit( current)?",
    "v_oc": r"[vu] ?oco?|([vu] )?open ?circuit( voltage)?",
    "i_mp": rf"i ?(mp[po]?|pm|p ?max)|current .*({_PEAK})|({_PEAK}) .*current",
    "v_mp": rf"[vu] ?(mp[po]?|pm|p ?max)|voltage .*({_PEAK})|({_PEAK}) .*voltage",
    "rated_power": r"(rated|nominal) ?power|p ?nom|^stc$",  # The CEC list calls it STC.
    "p_mp": r"p ?(mpp?|max)|(max\w*|peak|mpp) ?power",
    "i_dc": rf"i (dc|pv)|{_DC} current|current dc",  # An inverter's input
    "v_dc": rf"[vu] (dc|pv)|{_DC} voltage|voltage dc",
    "p_dc": rf"p ?(dc|pv)|{_DC} ?power|power ?dc",
    "low_light_efficiency": r"low ?light ?efficiency",
    "cells_in_series": r"^(cells ?in ?series|n ?cell? ?s|n s)$",
    "EgRef": r"^eg ?ref$",
    "dEgdT": r"^d ?eg ?d ?t$",
    "module": r"^module( ?name)?$",
    "label": r"^(label|name|model( ?name)?)$",
}
# Spellings that may mean something else: "Vmax" may be a day's highest voltage, and "Vm" a measured one.
# They count only where a table has no clearer heading.
AMBIGUOUS = {
    "v_oc": r"[vu] ?o",
    "i_mp": r"i (m|max)|current .*peak|peak .*current",
    "v_mp": r"[vu] (m|max)|voltage .*peak|peak .*voltage",
    "p_mp": r"p ?m|power",
    "cells_in_series": r"^(((no|number) of )?(solar )?cells( in series| per module)?|cell (count|number))$",
    "module": r"^module id$",
    "label": r"^((model|module|product|part)( (number|no|type|name))?|type)$",
}
# The same for conditions: "Pyranometer" yields to "POA", and "Chuck temperature" to "T".
AMBIGUOUS_CONDITION = word_set("pyr pyranometer radiation irradiation insolation sun suns chuck stage start")

# A temperature coefficient is named by a key point and one of these words, or by its usual letter alone.
COEFFICIENT = r"(temp\w* )?(coef\w*|tc|tk|mu|alpha|beta|gamma|[αβγδ])"
COEFFICIENT_OF = {"i_sc": "alpha_sc", "v_oc": "beta_voc", "p_mp": "gamma_pmp", "rated_power": "gamma_pmp"}
LETTERS = {
    "alpha_sc": r"^(alpha|α)( sc| i)?(?! mp)",
    "beta_voc": r"^(beta|β)( oc| v)?(?! mp)",
    "gamma_pmp": r"^(gamma|γ)( r| mp| p ?dc)?",
}
# Words that may stand beside a quantity and are known not to change it, with the parts of "Vmax" and "Pm".
DESCRIPTIVE = NEUTRAL | word_set("nameplate nominal rated stc ref req a i u v p m pm max")
# A datasheet's values at other conditions than the standard ones.
NOT_STANDARD = word_set("noct nmot bnpi bstc rear gain")
# With one of these words, a heading names something other than the quantity in it.
DISQUALIFYING = (OTHER | NOT_STANDARD | MONITOR) - {"ref", "reference", "min"}
DISQUALIFYING |= word_set("low ptc tolerance sorting system fuse warranty degradation sensor refcell ac grid")
