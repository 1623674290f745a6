"""The generated series that a case may name with ``model = "..."``."""

from metasizer.series.base import Source
from metasizer.series.calibrated import Calibrated
from metasizer.series.highway import Highway
from metasizer.series.pv import Pv
from metasizer.series.synthetic import SyntheticSun, SyntheticTemperature, SyntheticWind
from metasizer.series.time_of_use import TimeOfUse
from metasizer.series.traction import Headways, Phases, Timetable
from metasizer.series.train import Train
from metasizer.series.wind_turbine import WindTurbine

MODELS: dict[str, type[Source]] = {
    "wind-turbine": WindTurbine,
    "pv": Pv,
    "time-of-use": TimeOfUse,
    "highway": Highway,
    "timetable": Timetable,
    "headways": Headways,
    "phases": Phases,
    "train": Train,
    "synthetic-wind": SyntheticWind,
    "synthetic-sun": SyntheticSun,
    "synthetic-temperature": SyntheticTemperature,
    "calibrated": Calibrated,
}
