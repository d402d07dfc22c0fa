"""The report's figures. Each is described once, and drawn by Plotly on the page and by matplotlib in a file."""
