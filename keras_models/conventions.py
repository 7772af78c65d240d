"""How stages are coded and epochs are cut. `preprocessing` gives its arrays in this form."""

STAGE_COUNT = 5  # W, N1, N2, N3 and REM, in this order
UNSCORED = -1
EPOCH_S = 30
RATE_HZ = 100.0  # of raw epochs, unless a network says otherwise
