"""The blocks of a report, and their rendering as Markdown, HTML and LaTeX."""
