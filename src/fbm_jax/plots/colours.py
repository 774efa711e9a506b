"""The plots' colours, which colour-blind readers can tell apart."""

DATA, MODEL, OTHER, GUIDE = "#0072B2", "#D55E00", "#009E73", "#666666"
PALETTE = (DATA, MODEL, OTHER, "#CC79A7", "#E69F00", "#56B4E9", "#000000")
