"""Suite files: their reader, and the bundled ones."""

from pathlib import Path

SHIPPED = Path(__file__).parent
SUITES = sorted(path.stem for path in SHIPPED.glob("*.toml"))
