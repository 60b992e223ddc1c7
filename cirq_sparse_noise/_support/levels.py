"""The levels of evidence from which the statistics take their thresholds."""

import scipy.special

# Of the errors of one kind that the search finds, this share may be false. A sound run fails the
# fit test this often.
FALSE_SHARE = 0.01

# An error at the detection floor is found this often, and so stands this many standard errors
# above its threshold.
FOUND_SHARE = 0.9
POWER = float(scipy.special.ndtri(FOUND_SHARE))

# Standard errors, which chance passes once in 44, 740 and 32,000 tries. A hint earns a closer
# look. What is significant may steer the work. Only what is clear is told to the user.
HINT, SIGNIFICANT, CLEAR = 2.0, 3.0, 4.0
