"""Words and numbers as readers see them."""

COST_PARTS = {
    "capital": "Capital",
    "replacement": "Replacement",
    "salvage": "Salvage",
    "om": "Upkeep",
    "energy": "Energy bought",
    "export": "Export",
    "demand": "Demand charge",
    "fuel": "Fuel",
    "penalty": "Penalties",
}


def objective_label(objective: str, currency: str) -> str:
    """An axis label, with the unit."""
    money = f" ({currency})" if currency else ""
    return {
        "cost": f"Annual cost{money}",
        "capital": f"First purchase{money}",
        "peak": "Peak import (kW)",
        "unserved": "Unserved energy (kWh a year)",
        "curtailed": "Curtailed energy (kWh a year)",
    }[objective]


def number(value: float | None) -> str:
    """A figure with separators and at least four significant digits. Solver noise shows as zero."""
    if value is None:
        return "–"
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{round(value, 4) + 0.0:.4g}"
