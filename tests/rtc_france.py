"""The 26 measured points of the RTC France cell, in V and A."""

from pvlab.curves import points
from pvlab.pipeline.classic import rtc_france

VOLTAGE, CURRENT = points(rtc_france())
