"""An instance in a few lines."""

import numpy as np

from .instance import Instance


def summary(instance: Instance) -> str:
    area = instance.area
    minutes = 60 * instance.travel_hours
    shift = instance.shift
    trips = 60 * instance.round_trip_hours
    daily = instance.arrival_rate.sum(axis=1)
    care = daily @ (instance.mean_visits * instance.visit_hours)
    lines = [
        f"{area.regions} regions ({area.shape})"
        + (f"; the depot is {area.names[0]!r}" if area.names else ""),
        f"Round trips: {trips.min():.0f} to {trips.max():.0f} minutes, mean {trips.mean():.0f}",
        f"Nurses: {len(instance.nurses) or 1}",
        f"Shift: {shift.regular_hours:g} hours, and {shift.overtime_hours:g} of overtime",
        f"Demand: {daily.sum():.2f} referrals a day, who ask for {care:.1f} hours of care",
    ]
    if asymmetry := round(np.abs(minutes - minutes.T).max()):
        lines.insert(2, f"The two ways of a trip differ by up to {asymmetry} minutes")
    if instance.windows:
        spans = (f"{w.opens_hours:g} to {w.closes_hours:g}" for w in instance.windows)
        lines.append(f"Windows, in hours from the start of the shift: {', '.join(spans)}")
    for n, s in enumerate(instance.services, 1):
        lines.append(
            f"Service {s.name or n!r}: {s.visits.expected:g} visits of {s.visit_hours:g} hours, "
            f"{s.care_pattern_days} day(s) apart, the first by day {s.wait_target_days}"
            + (f", in windows {list(s.windows)}" if s.windows else "")
        )
    return "\n".join(lines)
