"""The words by which files name their quantities, in lower case and without accents."""


def word_set(text: str) -> frozenset[str]:
    """The words of a text."""
    return frozenset(text.split())


VOLTAGE = word_set("v u voltage volt volts voltaje voltagem spannung tension tensione tensao spanning ewe")
VOLTAGE |= word_set("potential potencial potentiel bias ecell 电压 電圧 電壓 전압 напряжение napiecie")
CURRENT = word_set("i current curr amp amps ampere amperes amperage strom stromstarke courant corriente")
CURRENT |= word_set("corrente stroom intensidad intensite 电流 電流 전류 ток prad")
DENSITY = word_set("j density dens dichte densite densidad densita 密度")
MEASURED = word_set("meas measured measure measurement mess gemessen sense sensed actual readback ist raw")
SECOND_BEST = word_set(
    "set setpoint source sourced src programmed prog applied commanded soll "
    "corr corrected korr stc translated fit fitted model sim simulated calc smooth smoothed filtered abs "
    "rec recombination gen generation inner displacement available true"
)
WHOLE = word_set(
    "tot total ext external term terminal outer"
)  # as against its parts, or a value inside the device
# These mark a monitor or a setting, which is never logged as a density; with one, they name a sample.
ASIDE = word_set("ref reference lamp led delay soak soaking rate speed")
SUMMARY = word_set("oc sc mp mpp max pmax pmp pmpp ff fill eff efficiency pce eta rs rsh isc jsc voc uoc")
LIMIT = word_set("compliance limit cmpl")
OTHER = LIMIT | word_set(
    "power watts leistung puissance potencia resistance capacitance charge energy frequency wavelength "
    "eqe range min start stop end step monitor mon photodiode aux pyranometer "
    "std stdev stddev stderr sd err error sigma unc uncertainty noise residual delta log ln gain offset "
    "status flag index idx point points pt unit units digits wind humidity battery supply ece "
    "saturation gate coefficient coeff norm normalized normalised"
)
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
NEUTRAL = DEVICE | MEASURED | word_set("of the in at de do da du la del avg average mean value test solar")
# A condition: the words that name it, and the others that its name may hold. Any further word, as in
# "ambient temperature" or "reference cell area", makes it something else.
CONDITIONS = {
    "temperature": (
        word_set(
            "temperature temp temperatur temperatura tmp t tc tcell tcel tmod tmodul tmodule tm tpv tdut "
            "tpanel tback tbom tbs modt celltemp modtemp moduletemp paneltemp pvtemp backtemp tempmod 温度"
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
            "before"
        ),
    ),
    "area": (
        word_set("area flache flaeche surface superficie size 面积"),
        word_set("active aperture mask masked illuminated illum designated electrode total aktive activa"),
    ),
}
KNOWN = OTHER.union(
    ASIDE - {"ref", "reference"}, TIME, ("p", "r", "sensor"), *(names for names, _ in CONDITIONS.values())
)
