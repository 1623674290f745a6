"""Signs that a series is in the wrong unit."""

from collections.abc import Iterator, Mapping

import numpy as np

from metasizer.case.schema import Case
from metasizer.core.arrays import Array
from metasizer.core.system import System
from metasizer.series.base import TimeSeries
from metasizer.series.pairing import Remark

#: Currencies in which a kWh costs well over 5.
_LOW_VALUE_CURRENCIES = {
    "JPY", "KRW", "INR", "HUF", "CZK", "RUB", "IDR", "VND", "CLP", "COP", "ISK", "PHP", "TWD", "PKR",
}  # fmt: skip
#: A load that differs from the case's ratings by this factor probably has the wrong unit prefix.
_SUSPECT_RATIO = 200


def likely_unit_errors(case: Case, series: Mapping[str, TimeSeries], system: System) -> Iterator[Remark]:
    """A warning for each series whose magnitude is unlikely."""
    for key, quantity, source in case.sources():
        values = series[key].values
        if quantity == "profile":
            text = _profile(values)
        elif quantity == "price":
            text = _price(values, case.currency)
        elif quantity == "emissions":
            high = f'It reaches {values.max():,.4g} kg for each kWh. If that is in grams, add unit = "g/kWh".'
            text = high if values.max() > 3 else None
        else:
            text = (
                _load(values, system, getattr(source, "scale", 1.0))
                if quantity == "power" and not case.dc_line
                else None
            )
        if text and values.any():
            yield Remark(key, text, warning=True)


def _profile(values: Array) -> str | None:
    peak = float(values.max())
    if peak > 1.5:
        unit = "W/kW" if peak > 110 else "%"
        return (
            f'It reaches {peak:,.4g} kW for each kW installed. If it is in {unit}, add unit = "{unit}"; if it '
            "is a whole plant's output, add rated_kw."
        )
    return f"It reaches only {peak:.3g} kW for each kW installed. Check its scale." if peak < 0.01 else None


def _price(values: Array, currency: str) -> str | None:
    median = float(np.median(np.abs(values[values != 0]))) if values.any() else 0.0
    if median > 5 and currency.upper() not in _LOW_VALUE_CURRENCIES:
        return (
            f'It is typically {median:,.4g} for each kWh. If that is for each MWh, add unit = "{currency}/MWh"; '
            'if it is in cents, unit = "ct/kWh".'
        )
    return f"It is typically only {median:.3g} for each kWh. Check its scale." if median < 0.001 else None


def _load(values: Array, system: System, scale: float) -> str | None:
    peak_kw = float(np.abs(values).max())
    ratings = [float(part.power_kw.of(system.highest)) for part in system.parts if part.power_kw]
    rating_kw = max(ratings, default=0.0)
    comparison = f"It peaks at {peak_kw:,.6g} kW, and the largest rating in the case is {rating_kw:,.6g} kW."
    if rating_kw and peak_kw > _SUSPECT_RATIO * rating_kw:
        return f'{comparison} If it is in W, add unit = "W".'
    if float(np.abs(system.load_kw).max()) * _SUSPECT_RATIO < rating_kw:
        return f'{comparison} If it is in MW, add unit = "MW".'
    if peak_kw > 1e6:
        return f'It peaks at {peak_kw / 1e6:,.3g} GW. If it is in W, add unit = "W".'
    if values.mean() < 0 and system.load_kw.mean() < 0:
        return f"It gives back more than it draws. If consumption is written as negative, add scale = {-scale:.15g}."
    return None
