"""Day counts, calendars and schedules, on arrays of days since 1970-01-01."""

__all__: list[str] = []
