"""Settings, as frozen dataclasses. They import nothing heavy, since `--help` loads them."""
