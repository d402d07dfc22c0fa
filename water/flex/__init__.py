"""How much power the pumps can add or shed against a baseline, and what follows. docs/flex.md defines the terms."""
