"""How many points run at once. A back end schedules the parts of `engine.point`, and decides nothing."""
