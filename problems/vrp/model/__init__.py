"""The instance, what has happened so far, a plan and its timetable."""
