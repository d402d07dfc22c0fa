"""The reports' figures. Each is described once, and drawn by Plotly on the page and by matplotlib for print."""
