"""Ćurić, Heiliö, Krejić and Nedeljkov, "Mathematical Model for Efficient Water Flow Management"."""
