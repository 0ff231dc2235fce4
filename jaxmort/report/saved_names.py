"""The names in a saved fit. They belong to the file format, and never change with the code."""

# A model's working state: its name in format version 2, in version 1, and in the code.
_STATE = (
    ("age_time_coefficients", "_tensor", "_tensor"),
    ("hazard_coefficients", "_hazard", "_hazard"),
    ("curve_coefficients", "_curve", "_curve"),
    ("smooth_coefficients", "_coefficient", "_coefficient"),
    ("yearly_smoothing", "_smoothing", "_smoothing"),
    ("decline_coefficients", "_decline", "_decline"),
    ("standard_coefficients", "_standard", "_standard"),
    ("infant_standard", "_infants", "_infants"),
    ("childhood_standard", "_childhood", "_childhood"),
    ("early_adult_standard", "_early_adult", "_early_adult"),
    ("senescent_standard", "_senescent", "_senescent"),
)


def member_name(parameter: str, version: int, built_in: bool) -> str:
    """Return the name under which a parameter is saved. A user's own model keeps its own names."""
    if not built_in or not parameter.startswith("_"):
        return f"parameters/{parameter}"
    current, first, _ = next(names for names in _STATE if names[2] == parameter)
    return f"parameters/{first}" if version == 1 else f"state/{current}"
