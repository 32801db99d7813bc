"""The two measured curves on which the literature compares its optimisers, in V and A.

Measured by T. Easwarakhanthan, J. Bottin, I. Bouhouch and C. Boutrit, Int. J. Solar Energy 4 (1986) 1-12.
That paper was not opened; the values are those of the copy in ShuhuaGao/rePVest (MIT).
"""

import xarray as xr

from pvlab.curves import make_curves

# fmt: off
_RTC_VOLTAGE = (
    -0.2057, -0.1291, -0.0588, 0.0057, 0.0646, 0.1185, 0.1678, 0.2132, 0.2545, 0.2924, 0.3269, 0.3585, 0.3873,
    0.4137, 0.4373, 0.4590, 0.4784, 0.4960, 0.5119, 0.5265, 0.5398, 0.5521, 0.5633, 0.5736, 0.5833, 0.5900,
)
_RTC_CURRENT = (
    0.7640, 0.7620, 0.7605, 0.7605, 0.7600, 0.7590, 0.7570, 0.7570, 0.7555, 0.7540, 0.7505, 0.7465, 0.7385,
    0.7280, 0.7065, 0.6755, 0.6320, 0.5730, 0.4990, 0.4130, 0.3165, 0.2120, 0.1035, -0.0100, -0.1230, -0.2100,
)
_PHOTOWATT_VOLTAGE = (
    0.1248, 1.8093, 3.3511, 4.7622, 6.0538, 7.2364, 8.3189, 9.3097, 10.2163, 11.0449, 11.8018, 12.4929,
    13.1231, 13.6983, 14.2221, 14.6995, 15.1346, 15.5311, 15.8929, 16.2229, 16.5241, 16.7987, 17.0499,
    17.2793, 17.4885,
)
_PHOTOWATT_CURRENT = (
    1.0315, 1.0300, 1.0260, 1.0220, 1.0180, 1.0155, 1.0140, 1.0100, 1.0035, 0.9880, 0.9630, 0.9255, 0.8725,
    0.8075, 0.7265, 0.6345, 0.5345, 0.4275, 0.3185, 0.2085, 0.1010, -0.0080, -0.1110, -0.2090, -0.3030,
)
# fmt: on


def rtc_france() -> xr.Dataset:
    """A silicon cell, 57 mm across: 26 points."""
    return make_curves(_RTC_VOLTAGE, _RTC_CURRENT, temperature=33.0, cells_in_series=1)


def photowatt() -> xr.Dataset:
    """The module PWP201: 25 points."""
    return make_curves(_PHOTOWATT_VOLTAGE, _PHOTOWATT_CURRENT, temperature=45.0, cells_in_series=36)
