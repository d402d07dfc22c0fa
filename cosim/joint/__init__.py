"""`grid.coordination: joint`: one planner for the pumps of all utilities, at the least system cost."""
