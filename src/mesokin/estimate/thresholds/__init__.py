"""The numbers by which runs are judged, one file a method.

Changing one moves results, so it needs a higher `ENGINE_VERSION` and a new calibration. What only
sizes a check's work, or allows for rounding, stands beside its code.
"""
