"""`branched`: Bonvin, Demassey, Le Pape, Maïzi, Mazauric and Samperio, "A convex mathematical program for pump
scheduling in a class of branched water networks". Equation numbers in this folder are that paper's."""
