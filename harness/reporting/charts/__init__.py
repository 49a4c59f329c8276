"""The figures, as SVG. Colours are from Okabe and Ito's palette, and never carry a meaning alone."""
