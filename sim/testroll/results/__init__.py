"""Private. Tallies and expectations in; the summary, its verdicts and the leading rule out."""
