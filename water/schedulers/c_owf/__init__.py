"""`c-owf`: Ayyagari, Wang, Gatsis, Taha and Giacomoni, "Energy-Efficient Optimal Water Flow Considering Pump
Efficiency". Equation numbers in this folder are that paper's."""
