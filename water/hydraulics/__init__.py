"""A network in an open EPANET session. The plant and every twin are built on this."""
