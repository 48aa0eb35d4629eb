"""Signal quality: the checks of each electrode, spares, and the ledger of each epoch."""
