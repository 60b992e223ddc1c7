"""The HTML report and the paper's Figure 1."""
