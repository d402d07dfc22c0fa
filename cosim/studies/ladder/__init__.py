"""`pumpflex ladder`: what each step of coordination is worth, from today's rules to the joint optimum."""
