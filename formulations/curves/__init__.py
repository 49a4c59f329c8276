"""Three ways to put squares and circles into a model: as they are, by tangents, or by chords."""
