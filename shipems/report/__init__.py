"""Self-contained HTML pages. Imports plotly, so the daemon must never import this."""
