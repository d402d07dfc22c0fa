"""How much power the pumps can add or shed, and what follows. docs/methods/flex.md defines the terms."""
