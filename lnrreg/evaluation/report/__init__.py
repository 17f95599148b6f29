"""From stored measurements to summaries, tables, claims and figures."""
