"""Another name for `pvlab.datasets.classic`, which users' programs import."""

from pvlab.datasets.classic import photowatt as photowatt
from pvlab.datasets.classic import rtc_france as rtc_france
