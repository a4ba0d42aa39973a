"""Running agents on standard episodes, and reporting on them."""
