"""`two-step`: Fooladivanda, Domínguez-García and Sauer, "Utilization of Water Supply Networks for Harvesting
Renewable Energy". Equation numbers in this folder are that paper's."""
